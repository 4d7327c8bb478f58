"""Zips and gzips, and the formats that are refused by name."""

import bz2
import gzip
import io
import lzma
import os
import tarfile
import threading

import pytest
from support import SAMPLES, TOWNS, refusal, tle, zipped

import qssp_opt as qssp
from qssp_opt.files.containers import members, read_bytes
from qssp_opt.network.ground.loading import load_stations
from qssp_opt.network.orbits.loading import load_orbits

MIB = 1 << 20
CLUTTER = {"__MACOSX/data/._a.csv": "x", "data/.DS_Store": "x", "data/": "", "README.md": "x"}


@pytest.mark.parametrize(
    "packed",
    [
        zipped({"a.csv": TOWNS}),
        zipped({"./data/a.csv": TOWNS, **CLUTTER}),
        zipped({"a.csv.gz": gzip.compress(TOWNS.encode(), mtime=0)}),
    ],
    ids=["plain", "cluttered", "gzip inside"],
)
def test_a_zip_is_opened_like_a_gzip(packed, file_with):
    assert read_bytes(file_with(packed), MIB) == TOWNS.encode()


def test_every_reader_opens_a_zip(file_with):
    instance = (SAMPLES / "v1" / "instance.json").read_bytes()
    assert qssp.read(file_with(zipped({"i.json": instance}))).name == "sample"
    assert load_stations(file_with(zipped({"s.csv": TOWNS}))).ids == tuple("ABCDE")
    assert load_orbits(file_with(zipped({"o.tle": tle(name="X")}))).records[0].name == "X"


def test_a_zip_through_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[zipped({"a": TOWNS})], daemon=True).start()
    assert read_bytes(pipe, MIB) == TOWNS.encode()


@pytest.mark.parametrize(
    ("packed", "words"),
    [
        (zipped({"a.csv": "x", "b.csv": "y"}), ["2 files", "'a.csv', 'b.csv'"]),
        (zipped({"a.shp": "x", "a.dbf": "y"}), ["shapefile"]),
        (zipped({}), ["no data file"]),
        (zipped({"a.csv": TOWNS})[:-30], ["cut short"]),
        (zipped({"a": bytes(3 * MIB)}), ["limit of 2 MiB"]),
        (zipped({"a.gz": gzip.compress(bytes(3 * MIB), mtime=0)}), ["limit of 2 MiB"]),
        (gzip.compress(bytes(2 * MIB + 1), mtime=0), ["limit of 2 MiB"]),
        (bytes(2 * MIB + 1), ["limit of 2 MiB"]),
    ],
    ids=range(8),
)
def test_refused_containers(packed, words, file_with):
    refusal(lambda: read_bytes(file_with(packed), 2 * MIB), *words)


def test_the_files_of_a_zip_share_one_limit(file_with):
    path = file_with(zipped({name: gzip.compress(bytes(3 * MIB)) for name in "ab"}))
    refusal(members(path, 4 * MIB)[0].read, "limit of 2 MiB")


def tarred():
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    return buffer.getvalue()


FOREIGN = {
    "GRIB": b"GRIB\0\0\0\x02" + bytes(40),
    "OEM": "CCSDS_OEM_VERS = 2.0\nMETA_START\n",
    "ephemeris": '<?xml version="1.0"?>\n<ndm><oem id="CCSDS_OEM_VERS"><body/></oem></ndm>',
    "SP3": "#dP2024  6 21  0  0  0.00000000      96 ORBIT IGS20 HLM  IGS\n",
    "<Sites>": "<Sites>\n<Site><Name>A</Name></Site></Sites>",
    "XML": '<?xml version="1.0"?><rows/>',
    "web page": "<!DOCTYPE html><p>Sign in",
    "bzip2": bz2.compress(b"x"),
    "xz": lzma.compress(b"x"),
    "tar": tarred(),
    "OpenDocument": zipped({"mimetype": "application/vnd.oasis.opendocument"}, level=0),
    ".xls": b"\xd0\xcf\x11\xe0" + bytes(40),
}


@pytest.mark.parametrize("read", [load_stations, load_orbits])
@pytest.mark.parametrize("name", FOREIGN)
def test_other_formats_are_named(name, read, file_with):
    message = refusal(lambda: read(file_with(FOREIGN[name])), "input.txt", name, "not read")
    assert "remove" not in message

import gzip
import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from support import refusal, shared, tle

from qssp_opt.network.orbits.constellation import Constellation
from qssp_opt.network.orbits.loading import load_orbits

TWO = tle("10001", "ALPHA") + tle("10002", "BETA", node=7.5, drag="-20000-4")
OMM = [
    {
        "OBJECT_NAME": name,
        "EPOCH": epoch,
        "MEAN_MOTION": 15.05,
        "ECCENTRICITY": ".00012",
        "INCLINATION": 53.05,
        "RA_OF_ASC_NODE": node,
        "ARG_OF_PERICENTER": 90,
        "MEAN_ANOMALY": 270,
        "NORAD_CAT_ID": number,
        "BSTAR": drag,
    }
    for name, number, epoch, node, drag in (
        ("ALPHA", 10001, "2023-05-29T12:00:00.000000", 100, 1e-4),
        ("BETA", "10002", "2023-05-29T12:00:00Z", 7.5, "-.2E-4"),
    )
]
OMM_CSV = "\n".join(",".join(map(str, row)) for row in (OMM[0], *(r.values() for r in OMM)))
OMM_KVN = "".join(
    "CCSDS_OMM_VERS = 2.0\nCOMMENT x\n" + "".join(f"{k} = {v}\n" for k, v in r.items()) for r in OMM
)
OMM_XML = "<ndm xmlns='urn:x'>{}</ndm>".format(
    "".join(
        "<omm><segment>{}</segment></omm>".format("".join(f"<{k}>{v}</{k}>" for k, v in r.items()))
        for r in OMM
    )
)
FORMS = {
    "windows": TWO.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": TWO.encode("utf-16"),
    "gzip": gzip.compress(TWO.encode()),
    "pasted": TWO.replace(" ", "\xa0").replace("-", "−"),
    "collapsed": "\n".join(" ".join(line.split()) for line in TWO.splitlines()),
    "indented": "# note\n\n" + TWO.replace("\n", "  \n\n  "),
    "3le": TWO.replace("ALPHA", "0 ALPHA").replace("BETA", "0 BETA"),
    "hypatia": "1 2\n" + TWO.rstrip() + "0\n",
    "csv": OMM_CSV,
    "csv in lower case with semicolons": OMM_CSV.replace("MEAN_MOTION", "mean_motion").replace(
        ",", ";"
    ),
    "json": json.dumps(OMM),
    "kvn": OMM_KVN.replace("= 53.05", "= 53.05 [deg]"),
    "xml": ('<?xml version="1.0" encoding="UTF-16"?>' + OMM_XML).encode("utf-16"),
}


def names(path, **options):
    return [record.name for record in load_orbits(path, **options).records]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_orbits(form, file_with):
    assert (
        load_orbits(file_with(FORMS[form])).records
        == load_orbits(file_with(TWO, "clean.tle")).records
    )


def test_xml_in_the_encoding_that_it_declares(file_with):
    text = '<?xml version="1.0" encoding="windows-1251"?>' + OMM_XML.replace("BETA", "Луч\xa05")
    assert names(file_with(text.encode("cp1251"))) == ["ALPHA", "Луч 5"]


def test_ids(file_with):
    text = tle("00005") + tle("T0001", "DEB") + tle("799500001", "DEB") + tle("00007", "1 X")
    assert names(file_with(text)) == ["5", "DEB (270001)", "DEB (799500001)", "1 X"]


def test_a_repeated_object_keeps_the_nearest_epoch(file_with, caplog):
    path = file_with(
        tle(name="OLD", epoch="23100.00000000") + tle(name="NEW", epoch="23200.00000000")
    )
    assert names(path, near=datetime(2023, 4, 20, tzinfo=UTC)) == ["OLD"]
    assert names(path, near=datetime(2023, 7, 1, tzinfo=UTC)) == ["NEW"]
    assert "1 repeated" in caplog.text


def test_invented_orbits_under_one_number_stay_apart(file_with):
    assert names(file_with(tle("99999", "P", node=0) + tle("99999", "Q", node=90))) == ["P", "Q"]


def test_match(file_with):
    path = file_with(TWO)
    assert names(path, match="eta") == names(path, match="B*") == ["BETA"]
    refusal(lambda: names(path, match="gamma"), "no name matches")


def without_line(text, number):
    return "".join(line for at, line in enumerate(text.splitlines(True), 1) if at != number)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TWO.replace("53.0500 100", "58.0500 100"), ["line 3", "checksum"]),
        (TWO[:-30], ["line 6", "cut short"]),
        (without_line(TWO, 6), ["line 6", "missing"]),
        (without_line(TWO, 2), ["line 2", "first element line"]),
        (TWO.replace("1 10001", "l 10001"), ["line 2"]),
        (tle(name="OK") + "LOST\n", ["line 4", "LOST"]),
        (TWO.replace("2 10001", "2 10010"), ["line 3", "10010"]),
        (tle("10001", "OK") + tle(motion=0), ["line 5", "mean motion"]),
        (OMM_CSV.replace("7.5", "east"), ["line 3", "RA_OF_ASC_NODE"]),
        (OMM_CSV[:-25], ["line 3"]),
        (json.dumps([OMM[0], OMM[1] | {"REF_FRAME": "GCRF"}]), ["record 2", "TEME"]),
        (OMM_KVN.replace("EPOCH = 2023-05-29T12:00:00Z\n", ""), ["line 13", "EPOCH"]),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_damaged_record_is_refused_or_counted(text, words, file_with, caplog):
    path = file_with(text)
    refusal(lambda: names(path), "input.txt", "--skip-damaged", *words)
    assert len(names(path, skip_damaged=True)) == 1
    assert "skipped 1 damaged" in caplog.text


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("<!DOCTYPE html><p>Too many requests", "web page"),
        ("No GP data found", "no orbital elements"),
        ("", "no orbital elements"),
        (OMM_XML[:-9], "not valid XML"),
        ("<ndm>" + "<a>" * 100, "64 levels"),
        ("3 2\n" + TWO, "promises 6"),
        (gzip.compress(TWO.encode(), mtime=0)[:-9], "cut short"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_files_without_sound_elements(text, word, file_with):
    refusal(lambda: names(file_with(text)), word)


def test_generated_shells():
    sky = Constellation(load_orbits("starlink").records)
    inclinations = np.array([record.inclination_deg for record in sky.records])
    assert len(set(sky.ids)) == 3967
    far = sky.at(datetime(2040, 1, 1, tzinfo=UTC))
    altitude = np.linalg.norm(far.position_km, axis=1) - 6378.135
    for tilt, height, share in (
        (53, 547, 36),
        (53.2, 540, 37),
        (43, 555, 12),
        (70, 570, 9),
        (97.6, 560, 6),
    ):
        assert round(100 * np.mean(inclinations == tilt)) == share
        assert altitude[inclinations == tilt].mean() == pytest.approx(height, abs=5)
    refusal(lambda: load_orbits("walker:53:10/3/1:550").records, "divide")
    refusal(lambda: load_orbits("walker:550").records, "walker:53:1584/72/17:550")


@pytest.mark.parametrize(("drag", "fate"), [("-70000-2", "runaway"), (" 70000-2", "decayed")])
def test_lost_satellites_never_come_back(drag, fate, file_with):
    records = load_orbits(file_with(tle(drag=drag, motion=15.54))).records
    days = [datetime(2023, 5, 30, tzinfo=UTC) + timedelta(days=n) for n in range(400)]
    sky = Constellation(records)
    states = [sky.at(day) for day in days]
    placed = [not np.isnan(state.position_km).any() for state in states]
    assert placed[0]
    assert placed == sorted(placed, reverse=True)
    assert any(getattr(state, fate) for state in states)
    assert not np.isnan(Constellation(records, drag=False).at(days[-1]).position_km).any()


@pytest.mark.parametrize(
    ("name", "count"),
    {
        "active-2023-06.tle": 7976,
        "celestrak-analyst.json": 589,
        "celestrak-omm-vanguard.xml": 1,
        "celestrak-starlink-2026-04.csv": 10188,
        "hypatia-starlink-25x25.txt": 625,
        "micius-2018-09.tle": 1,
        "omm-starlette.kvn": 1,
        "oneweb-2026-08.tle": 651,
        "spacetrack-3le-alpha5-2022-01.txt": 23939,
        "spacetrack-gp-sample.json": 8,
        "starlink-2023.tle": 4168,
        "starlink-2026-08.tle": 10744,
        "two-line-no-name.tle": 1,
    }.items(),
)
def test_real_files_load_whole(name, count):
    assert len(set(names(shared(f"data/orbits/{name}")))) == count


def test_old_starlink_elements():
    sky = Constellation(load_orbits(shared("data/orbits/starlink-2023.tle")).records)
    state = sky.at(datetime(2023, 12, 22, tzinfo=UTC))
    assert state.runaway == 96
    assert 122 <= state.decayed < 130

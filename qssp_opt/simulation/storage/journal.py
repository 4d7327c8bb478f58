"""Write a run's folder so that it survives any stop.

Slots are kept in parts as they finish. A part counts once its slots table, written last, is
there. The summary, written after the parts are merged, marks the run as finished.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import filelock
import msgspec
import pyarrow as pa
import pyarrow.parquet as pq

from qssp_opt.files import typed
from qssp_opt.files.containers import files_under
from qssp_opt.files.errors import InputError, StrPath, quote
from qssp_opt.files.output import check_writable, make_folder, replacing, write_text
from qssp_opt.network.builder import Builder
from qssp_opt.network.link.physics import constants
from qssp_opt.network.settings import input_files, with_paths
from qssp_opt.simulation.scenario import Scenario
from qssp_opt.simulation.storage import code, store

_ROWS_A_GROUP = 50_000


@contextmanager
def claimed(folder: StrPath, marker: str) -> Iterator[Path]:
    """Hold a folder that is new, empty, or has `marker`. The lock ends with the process."""
    path = Path(folder)
    if not (path / marker).exists() and any(path.glob("[!.]*")):
        raise InputError(f"{folder}: the folder holds other files; name a new or empty one")
    check_writable(make_folder(path) / marker)
    lock = filelock.FileLock(path / ".lock")
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(f"{folder}: another run is using it; wait, or name another") from None
    try:
        yield path
    finally:
        lock.release()


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(typed.plain(value), indent=2, ensure_ascii=False) + "\n")


def manifest_of(
    scenario: Scenario, builder: Builder, own: dict[str, store.Code] | None = None
) -> store.Manifest:
    named = bool(builder.model.weather and builder.model.weather.by_file_name)
    hashes = {
        key: _digest(paths, named and key == "weather")
        for key, paths in input_files(scenario).items()
    }
    resolved = msgspec.structs.replace(scenario, **with_paths(scenario, os.path.realpath))
    return store.Manifest(
        store.FORMAT, store.VERSION, version("qssp-opt"), resolved, hashes, own or {}
    )


def _digest(paths: tuple[str, ...], with_names: bool) -> str:
    """A file's SHA-256, or for several that of theirs. A name counts where it says the station."""
    digests = []
    for path in paths:
        for file in files_under(path):
            if not file.is_file():
                raise InputError(
                    f"{file}: a run hashes its inputs, so this must be an ordinary file"
                )
            with file.open("rb") as stream:
                digest = hashlib.file_digest(stream, "sha256").hexdigest()
            digests.append(
                digest + ascii(file.relative_to(Path(path).parent).as_posix()) * with_names
            )
    if len(digests) == 1 and not with_names:
        return digests[0]
    return hashlib.sha256("".join(sorted(digests)).encode()).hexdigest()


def difference(stored: store.Manifest, wanted: store.Manifest) -> str | None:
    """The first setting that differs. Files are told by their content, so they may move."""
    old, new = (_settings(manifest) for manifest in (stored, wanted))
    for key in new:
        if old[key] != new[key]:
            if key in stored.inputs and key in wanted.inputs:
                return f"its {key} file had other content"
            shown = (
                (old | typed.plain(stored.scenario))[key],
                (new | typed.plain(wanted.scenario))[key],
            )
            return f"its {key} is {quote(shown[0])}, not {quote(shown[1])}"
    return None


def _settings(manifest: store.Manifest) -> dict[str, Any]:
    settings: dict[str, Any] = typed.plain(manifest.scenario)
    del settings["physics"]
    return settings | constants(manifest.scenario.physics) | manifest.inputs


class Journal:
    def __init__(self, folder: Path, manifest: store.Manifest) -> None:
        self.folder = folder
        self._parts = folder / ".parts"
        self._manifest, self.scenario = manifest, manifest.scenario
        if not (folder / store.MANIFEST).exists():
            shutil.rmtree(self._parts, ignore_errors=True)
            self.write_manifest()
        stored = store.read_manifest(folder)
        if cause := difference(stored, self._manifest):
            raise InputError(f"{folder}: holds another scenario ({cause}); name a new folder")
        self.version = stored.version
        if not self.finished and not self._part("slots", 0).exists():
            self.write_manifest()  # there is nothing yet that mended code could be mixed with
        elif method := code.changed_method(folder, stored, manifest):
            raise InputError(
                f"{folder}: the code of {quote(method)} has changed since the run began, so its "
                "slots cannot be mixed with new ones; name a new folder, or restore the code"
            )
        code.remember(manifest)
        for draft in folder.rglob(".*.partial"):
            draft.unlink()

    def write_manifest(self) -> None:
        write_json(self.folder / store.MANIFEST, self._manifest)
        self.version = self._manifest.version

    @property
    def finished(self) -> bool:
        return (self.folder / store.SUMMARY).exists()

    def _part(self, name: str, first_slot: int) -> Path:
        return self._parts / f"{name}-{first_slot}.part"

    def _read(self, name: str, first_slot: int) -> Any:
        with (
            store.reading_table(path := self._part(name, first_slot)),
            pq.ParquetFile(path) as file,
        ):
            return file.read(use_threads=False)

    def stretches(self) -> Iterator[range]:
        """The slots of each stored part, in order."""
        start = 0
        while self._part("slots", start).exists():
            stop = self._read("slots", start)["slot"][-1].as_py() + 1
            yield range(start, stop)
            start = stop

    def parts(self, name: str, stretches: list[range]) -> Iterator[Any]:
        return (self._read(name, slots.start) for slots in stretches)

    def add(self, first_slot: int, tables: dict[str, Any]) -> None:
        make_folder(self._parts)
        for name in sorted(tables, key=lambda name: name == "slots"):
            with replacing(self._part(name, first_slot)) as file:
                pq.write_table(tables[name], file)

    def save_instance(self, slot: int, content: bytes) -> None:
        with replacing(make_folder(self.folder / "instances") / f"slot-{slot:06}.json.gz") as file:
            file.write(content)

    def merge(self, name: str, schema: Any, stretches: list[range]) -> Iterator[Any]:
        """Join one table's parts into its file, yielding each group of rows as it is written.

        The groups have one size however the parts were cut, so sums over them never vary.
        """
        waiting = schema.empty_table()
        with (
            replacing(self.folder / f"{name}.parquet") as file,
            pq.ParquetWriter(file, schema) as writer,
        ):
            for at, part in enumerate(self.parts(name, stretches), 1):
                waiting = pa.concat_tables([waiting, part])
                while len(waiting) >= _ROWS_A_GROUP or (len(waiting) and at == len(stretches)):
                    group, waiting = (
                        waiting[:_ROWS_A_GROUP].combine_chunks(),
                        waiting[_ROWS_A_GROUP:],
                    )
                    writer.write_table(group)
                    yield group

    def finish(self, frames: dict[str, Any], summary: dict[str, Any]) -> None:
        for name, frame in frames.items():
            with replacing(self.folder / f"{name}.parquet") as file:
                frame.to_parquet(file, index=False)
        write_json(self.folder / store.SUMMARY, summary)
        shutil.rmtree(self._parts, ignore_errors=True)

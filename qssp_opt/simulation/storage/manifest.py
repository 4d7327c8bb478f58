"""What a run's manifest says of a scenario, and whether two say the same."""

import hashlib
import os
from importlib.metadata import version
from pathlib import Path
from typing import Any

import msgspec

from qssp_opt.files import typed
from qssp_opt.files.containers import files_under
from qssp_opt.files.errors import InputError, StrPath, quote
from qssp_opt.files.frames import Held
from qssp_opt.network.builder import Builder
from qssp_opt.network.link.physics import constants
from qssp_opt.network.settings import input_files, with_paths
from qssp_opt.simulation.scenario import Scenario
from qssp_opt.simulation.storage import store


def manifest_of(
    scenario: Scenario, builder: Builder, own: dict[str, store.Code] | None = None
) -> store.Manifest:
    named = bool(builder.model.weather and builder.model.weather.by_file_name)
    hashes = {
        key: _digest(paths, named and key == "weather")
        for key, paths in input_files(scenario).items()
    }
    resolved = msgspec.structs.replace(scenario, **with_paths(scenario, _stored_path))
    return store.Manifest(
        store.FORMAT, store.VERSION, version("qssp-opt"), resolved, hashes, own or {}
    )


def _stored_path(path: str) -> str:
    """A DataFrame is kept in the run's folder, so that the run can be read without it."""
    if not isinstance(path, Held):
        return os.path.realpath(path)
    name = "-".join(word for word in path.split() if word not in ("the", "DataFrame"))
    kept = Held(f"{store.INPUTS}/{name}.parquet")
    kept.content = path.content
    return kept


def _file_digest(file: StrPath) -> str:
    if isinstance(file, Held):
        return hashlib.sha256(file.content).hexdigest()
    if not Path(file).is_file():
        raise InputError(f"{file}: a run hashes its inputs, so this must be an ordinary file")
    with Path(file).open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _digest(paths: tuple[str, ...], with_names: bool) -> str:
    """A file's SHA-256, or for several that of theirs. A name counts where it says the station."""
    digests = []
    for path in paths:
        for file in files_under(path):
            name = Path(file).relative_to(Path(path).parent).as_posix()
            digests.append(_file_digest(file) + ascii(name) * with_names)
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
    objective = {"objective": manifest.objective}
    return settings | constants(manifest.scenario.physics) | manifest.inputs | objective

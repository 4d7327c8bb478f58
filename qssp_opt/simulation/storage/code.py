"""Keep a run from mixing the schedules of two versions of a user's method."""

import logging
from pathlib import Path

from qssp_opt.files.errors import quote
from qssp_opt.simulation.scenario import Scenario
from qssp_opt.simulation.storage import store
from qssp_opt.solvers.own.fingerprint import Fingerprint
from qssp_opt.solvers.own.names import OwnName

log = logging.getLogger(__name__)

_taken_here: set[store.Code] = set()


def code_of(scenario: Scenario, folder: Path) -> dict[str, store.Code]:
    """The fingerprint of each of the user's methods."""
    codes = {}
    for name in scenario.methods:
        # Only a finished run can do without the function.
        if isinstance(name, OwnName) and (name.function or not (folder / store.SUMMARY).exists()):
            found = Fingerprint.of(name.require_function())
            codes[str(name)] = store.Code(found.code.hexdigest(), found.state.hexdigest())
    return codes


def changed_method(folder: Path, stored: store.Manifest, wanted: store.Manifest) -> str | None:
    """The first method that is not what it was. A cache or a counter changes as a function runs,
    so where this process saw the earlier state, a change of state alone is only warned of.
    """
    for name in wanted.scenario.methods:
        old, new = stored.own_methods.get(name), wanted.own_methods.get(name)
        if old and new and old != new:
            if old.code != new.code or old not in _taken_here or getattr(name, "fresh", False):
                return name
            log.warning(
                "%s: a list, dict or object that %s uses has changed since the run began; "
                "if that changes its schedules, name a new folder",
                *(folder, quote(name)),
            )
    return None


def remember(manifest: store.Manifest) -> None:
    _taken_here.update(manifest.own_methods.values())

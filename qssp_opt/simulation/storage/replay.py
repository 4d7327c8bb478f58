"""The network of a finished run, for work that needs its slots again."""

import msgspec

from qssp_opt.files.errors import InputError
from qssp_opt.network.builder import Builder
from qssp_opt.simulation.storage import store
from qssp_opt.simulation.storage.manifest import difference, manifest_of
from qssp_opt.simulation.storage.upgrade import require_current, require_same_links


def builder_of(run: store.Run) -> Builder:
    """Refused unless it builds the very links that the run had."""
    scenario, stored = run.scenario, store.read_manifest(run.folder)
    builder = Builder(scenario, scenario.start)
    now = msgspec.structs.replace(manifest_of(scenario, builder), objective=stored.objective)
    if cause := difference(stored, now):
        raise InputError(f"{run.folder}: {cause} when it ran; restore that file")
    require_current(run.folder, stored.version, builder, schedules=False)
    if stored.version == 1:
        require_same_links(run.folder, scenario, builder, run.table("connections"))
    return builder

"""`simulate`: hand out a run's slots, and store their results in order."""

import copy
import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec

from qssp_opt.files.errors import StrPath
from qssp_opt.network.builder import Builder, warn_left_out
from qssp_opt.network.orbits.loading import Records
from qssp_opt.network.settings import require
from qssp_opt.simulation.blocks import slots_a_task
from qssp_opt.simulation.scenario import Scenario, is_plan, remembers, time_of
from qssp_opt.simulation.storage import ledger, store
from qssp_opt.simulation.storage.code import code_of
from qssp_opt.simulation.storage.journal import Journal, claimed
from qssp_opt.simulation.storage.manifest import manifest_of
from qssp_opt.simulation.storage.upgrade import outdated, upgrade
from qssp_opt.simulation.work import Tasks, Worked
from qssp_opt.simulation.workers import Workers, open_workers
from qssp_opt.solvers.own.calling import raised_as_it_was
from qssp_opt.solvers.own.shipping import shipped

log = logging.getLogger(__name__)


def simulate(
    scenario: Scenario,
    folder: StrPath,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Callable[[int], None] | None = None,
) -> store.Run:
    """Run a scenario into a folder, or resume it there, and return the finished Run.

    `jobs` local processes do the work, or the Dask cluster at `scheduler`; the results are the
    same. `progress` is called with the number of slots stored so far.

    Raises InputError for a bad input, or a folder that holds another scenario or other code. An
    exception in a method of your own is passed on, and the slots before it stay stored.
    """
    with raised_as_it_was():
        return run_scenario(scenario, folder, jobs, scheduler, progress)


def run_scenario(
    scenario: Scenario,
    folder: StrPath,
    jobs: int,
    scheduler: str | None,
    progress: Callable[[int], None] | None,
    records: Records | None = None,
) -> store.Run:
    scenario, builder, size = prepared(scenario, jobs, records)
    require(
        not is_plan(scenario), "plan is no method of one slot; use the command or function plan"
    )
    manifest = manifest_of(scenario, builder, code_of(scenario, Path(folder)))
    if jobs > 1 or scheduler:
        scenario = msgspec.structs.replace(scenario, methods=tuple(map(shipped, scenario.methods)))
    with claimed(folder, store.MANIFEST) as path:
        journal = Journal(path, manifest)
        if not journal.finished:
            left = math.ceil((scenario.slots - journal.stored_slots()) / size)
            useful = len(scenario.methods) if remembers(scenario) else left
            with open_workers(min(jobs, useful), scheduler) as workers:
                run_slots(journal, Tasks(scenario, builder), size, workers, progress)
            journal.finish(*tallied(journal, scenario, builder))
        elif cause := outdated(journal.version, builder):
            log.warning("%s: %s; for corrected results, name a new folder", folder, cause)
    run = store.read_run(folder)
    warn_left_out(scenario, run.summary["decayed"], run.summary["runaway"])
    return run


def prepared(
    scenario: Scenario, jobs: int, records: Records | None = None
) -> tuple[Scenario, Builder, int]:
    """The scenario with its start, its builder, and how many slots make a task."""
    require(isinstance(scenario, Scenario), "give a Scenario, as in Scenario(slots=10)")
    require(jobs >= 1, "jobs must be 1 or more")
    builder = Builder(scenario, scenario.start, records)
    scenario = msgspec.structs.replace(scenario, start=scenario.start or builder.epoch)
    builder.warn_about(time_of(scenario, 0), time_of(scenario, scenario.slots - 1))
    # Building some slots now finds impossible limits before a folder is made for them.
    return scenario, builder, slots_a_task(scenario, builder)


def run_slots(
    journal: Journal,
    tasks: Tasks,
    size: int,
    workers: Workers,
    progress: Callable[[int], None] | None,
) -> None:
    """Store every slot that the journal lacks, `size` at a time."""
    scenario, builder = tasks.scenario, tasks.builder
    stretches = journal.stretches()
    book = ledger.Ledger(scenario, builder)
    upgrade(journal, stretches, book, builder)
    book.replay(zip(stretches, journal.parts("connections", stretches), strict=True))
    done = stretches[-1].stop if stretches else 0
    if progress:
        progress(done)
    starts = range(done, scenario.slots, size)
    ahead = (range(start, min(start + size, scenario.slots)) for start in starts)
    if remembers(scenario):
        made = _in_turn(workers, tasks, ahead, book)
    else:
        made = workers.in_order(tasks.make(slots, tuple(book.histories), None) for slots in ahead)
    for worked in made:
        for slot, content in worked.instance_files.items():
            journal.save_instance(slot, content)
        journal.add(worked.slots.start, book.record(worked))
        if progress:
            progress(worked.slots.stop)


def _in_turn(
    workers: Workers, tasks: Tasks, ahead: Iterator[range], book: ledger.Ledger
) -> Iterator[Worked]:
    """Slots that depend on the past: only the methods can run side by side."""
    for slots in ahead:
        waiting = [
            workers.submit(tasks.make(slots, (method,), copy.deepcopy(history)))
            for method, history in book.histories.items()
        ]
        parts = [pending() for pending in waiting]
        yield replace(
            parts[0], methods={m: made for one in parts for m, made in one.methods.items()}
        )


def tallied(
    journal: Journal, scenario: Scenario, builder: Builder
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Merge the stored slots into their tables, and give the other tables and the summary."""
    from qssp_opt.simulation.metrics import Tally

    tally, stretches = Tally(scenario, builder), journal.stretches()
    for group in journal.merge("slots", ledger.SLOTS, stretches):
        tally.add_slots(group)
    schema = ledger.connections_schema(builder.routes.relayed)
    for group in journal.merge("connections", schema, stretches):
        tally.add_connections(group)
    for part in journal.parts("visible", stretches):
        tally.add_visible(part)
    frames = tally.frames()
    return frames, tally.summary(frames["pairs"])

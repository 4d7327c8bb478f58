"""`plan`: search a whole horizon, and store the best plan as a run."""

import logging
import math
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from qssp_opt.files.errors import InputError, StrPath, quote
from qssp_opt.files.output import make_folder
from qssp_opt.network.builder import warn_left_out
from qssp_opt.network.settings import require
from qssp_opt.planning import answers, tables
from qssp_opt.planning.links import alone
from qssp_opt.planning.market import Market
from qssp_opt.planning.stretches import Planner
from qssp_opt.problem.rounding import padded
from qssp_opt.simulation import runner
from qssp_opt.simulation.scenario import PLAN, Scenario
from qssp_opt.simulation.storage import store
from qssp_opt.simulation.storage.answer import Objective
from qssp_opt.simulation.storage.journal import Journal, claimed
from qssp_opt.simulation.storage.manifest import manifest_of
from qssp_opt.simulation.work import Planned, Tasks
from qssp_opt.simulation.workers import open_workers
from qssp_opt.solvers.dispatch import check_limits
from qssp_opt.solvers.search import deadline_after

log = logging.getLogger(__name__)

_SEARCH = ".search"


def plan(
    scenario: Scenario,
    folder: StrPath,
    *,
    objective: Objective = "share",
    time_limit: float | None = None,
    gap: float | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> store.Plan:
    """Plan all of a scenario's slots together into a folder, and return the Plan.

    The `objective` "share" makes the worst pair's share of its demand as large as it can, and
    "rate" the net rate. The scenario's methods and policy play no part. The search ends within
    `gap` of its bound (0.005 by default), or when it stops gaining. After `time_limit` seconds or
    Ctrl-C, the best plan so far is stored, and the same call goes on from there.

    `jobs` and `scheduler` are as for `simulate`. `progress` is called with a line of news.
    Raises InputError for a bad input, or a folder that holds another scenario.
    """
    require(isinstance(scenario, Scenario), "give a Scenario, as in Scenario(slots=10)")
    require(
        objective in ("share", "rate"), f"the objective is {quote(objective)}; give share or rate"
    )
    time_limit = scenario.time_limit if time_limit is None else time_limit
    check_limits(time_limit, gap or 0)
    deadline = deadline_after(time_limit)
    scenario, builder, size = runner.prepared(_as_a_plan(scenario), jobs)
    market = Market.of(scenario, builder)
    market.require_usable_demands()
    if objective == "share" and not market.demand.any():
        raise InputError(f"{scenario.pairs}: every demand is 0; give one, or use --objective rate")
    manifest = msgspec.structs.replace(manifest_of(scenario, builder), objective=objective)
    with claimed(folder, store.MANIFEST) as path:
        journal = Journal(path, manifest)
        if not journal.finished or _can_go_on(_read(path), gap):
            with open_workers(jobs if scenario.slots > size else 1, scheduler) as workers:
                news = progress or (lambda _: None)
                scratch = make_folder(path / _SEARCH)
                _make(
                    journal, Planner(market, objective, gap, deadline, workers, news, scratch), size
                )
    made = _read(Path(folder))
    warn_left_out(scenario, made.summary["decayed"], made.summary["runaway"])
    return made


def _as_a_plan(scenario: Scenario) -> Scenario:
    if scenario.policy != "rate":
        log.warning("a plan sees every slot at once, so the policy %s is not used", scenario.policy)
    unused: dict[str, Any] = {"policy": "rate", "lookahead": 1, "fairness": 1.0, "time_limit": None}
    return msgspec.structs.replace(scenario, methods=(PLAN,), **unused)


def _read(folder: Path) -> store.Plan:
    made = store.read_run(folder)
    assert isinstance(made, store.Plan)
    return made


def _can_go_on(made: store.Plan, gap: float | None) -> bool:
    """A search that ended by itself is taken up again only for a gap that is asked for."""
    if made.status == "feasible":
        return gap is not None and made.gap > gap
    return made.status != "optimal"


def _make(journal: Journal, planner: Planner, size: int) -> None:
    market, scenario, started = planner.market, planner.market.scenario, time.perf_counter()
    planned: dict[int, Planned] = {}
    prices, bounds, solver_bounds, most = [], [], [], np.zeros(market.limits.pairs)
    for _, quest in planner.quests():
        assert quest.proof
        for links, schedule in zip(quest.slots, quest.found.schedules, strict=True):
            planned[links.number] = market.planned(links, schedule)
        priced = zip(quest.slots, quest.proof.prices, strict=True)
        prices.append(tables.prices_table(market, quest.proof.worth, priced))
        bounds.append(quest.bound)
        solver_bounds.append(min(quest.bound, quest.solver_bound))
        most += alone(market.limits, market.amounts, quest.slots)
        del quest, priced  # the next stretch needs the memory
    slots = scenario.slots if planner.objective == "rate" else 1
    bound, solver_bound = (padded(math.fsum(each) / slots) for each in (bounds, solver_bounds))
    stopped, table = planner.stopped, pd.concat(prices, ignore_index=True)
    seconds = time.perf_counter() - started
    outcome = answers.Outcome(planner.objective, stopped, bound, solver_bound, most, table, seconds)
    # Each slot's own optimum is stored beside the plan. A user who is waiting gets a bound on it.
    recorded = msgspec.structs.replace(scenario, time_limit=0 if stopped else None)

    def stored(done: int) -> None:
        planner.news(f"storing the plan: {done:,} of {scenario.slots:,} slots")

    journal.reopen()
    runner.run_slots(
        journal, Tasks(recorded, market.builder, planned), size, planner.workers, stored
    )
    frames, summary = runner.tallied(journal, scenario, market.builder)
    connections = answers.read_connections(market, journal.folder)
    demands, answer = answers.answer(market, outcome, connections, summary["methods"][PLAN])
    search = pd.DataFrame(planner.history, columns=["seconds", "value", "bound"], dtype=float)
    frames |= {"demands": demands, "prices": outcome.prices, "search": search}
    journal.finish(frames, summary | {"plan": answer})
    if not stopped:
        shutil.rmtree(journal.folder / _SEARCH, ignore_errors=True)

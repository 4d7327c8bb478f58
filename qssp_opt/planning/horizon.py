"""All of a short run's slots as one problem, to give the policies a gap too."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile, tee
from typing import Any

import numpy as np
import pyomo.environ as pyo

from qssp_opt.files.errors import InputError
from qssp_opt.network.builder import Builder, Slot
from qssp_opt.network.settings import require
from qssp_opt.problem.instance import Instance
from qssp_opt.problem.rounding import padded
from qssp_opt.problem.solution import PROVEN_GAP, relative_gap
from qssp_opt.simulation.policies.lookahead import link_ages, stay_packing
from qssp_opt.simulation.scenario import switch_share, time_of
from qssp_opt.simulation.storage import store
from qssp_opt.simulation.storage.manifest import difference, manifest_of
from qssp_opt.simulation.storage.upgrade import require_current, require_same_links
from qssp_opt.solvers.exact import solve_packing
from qssp_opt.solvers.formulation import objective_scale, to_pyomo
from qssp_opt.solvers.search import deadline_after

_MOST_LINKS = 2_000_000
_MOST_STAY_CELLS = 8_000_000  # stays × the slots of the longest; about 1 GB
_ROUNDING = 1e-12  # of the sums in a run's summary


def horizon_to_pyomo(instances: Sequence[Instance], switch_share: float) -> Any:
    """A Pyomo model of slots in a row, where a new connection loses `switch_share` of a slot.

    `slot[t]` is `to_pyomo` of each instance. `kept[t, k]` counts the connections on link k of
    slot t that go on from the slot before; links are matched by their ids. `rate` is the net
    total over all slots, and `objective` maximises `scale * rate`. `solve_model` solves it.
    """
    instances = list(instances)
    require(0 <= switch_share <= 1, "switch_share must be from 0 to 1")
    model = pyo.ConcreteModel(name="qssp-horizon")
    model.slot = pyo.Block(range(len(instances)))
    earlier: dict[tuple[int, int], int] = {}
    before: dict[tuple[str, frozenset[str]], int] = {}
    for t, instance in enumerate(instances):
        model.slot[t].transfer_attributes_from(to_pyomo(instance))
        model.slot[t].objective.deactivate()
        named = map(instance.link, range(len(instance.weight)))
        now = {(satellite, frozenset(ends)): k for k, (satellite, *ends) in enumerate(named)}
        earlier |= {(t, k): before[link] for link, k in now.items() if link in before}
        before = now
    model.lasting = pyo.Set(initialize=list(earlier), dimen=2)
    model.kept = pyo.Var(model.lasting, domain=pyo.NonNegativeReals, initialize=0)
    model.kept_now = pyo.Constraint(
        model.lasting, rule=lambda m, t, k: m.kept[t, k] <= m.slot[t].x[k]
    )
    model.kept_before = pyo.Constraint(
        model.lasting, rule=lambda m, t, k: m.kept[t, k] <= m.slot[t - 1].x[earlier[t, k]]
    )
    gross = pyo.quicksum(block.rate for block in model.slot.values())
    saved = pyo.quicksum(float(instances[t].weight[k]) * model.kept[t, k] for t, k in earlier)
    model.rate = pyo.Expression(expr=(1 - switch_share) * gross + switch_share * saved)
    heaviest = np.array([instance.weight.max(initial=0) for instance in instances])
    model.scale = pyo.Param(initialize=objective_scale(heaviest))
    model.objective = pyo.Objective(expr=model.scale * model.rate, sense=pyo.maximize)
    return model


@dataclass(frozen=True)
class Horizon:
    """Mean values a slot, net of switching."""

    reference: float
    reference_kind: str
    best: float
    gaps: dict[str, float]


def score_run(
    run: store.Run, time_limit: float | None, waiting: Callable[[float], None] = lambda _: None
) -> Horizon:
    """Each method against the best that any policy could do. `waiting` gets the seconds so far."""
    started, deadline = time.perf_counter(), deadline_after(time_limit)
    scenario = run.scenario
    stored = store.read_manifest(run.folder)
    builder = Builder(scenario, scenario.start)
    if cause := difference(stored, manifest_of(scenario, builder)):
        raise InputError(f"{run.folder}: {cause} when it ran; restore that file")
    table = run.table("slots").groupby("slot")[["links", "ceiling"]].first()
    links = int(table.links.sum())
    require(
        links <= _MOST_LINKS,
        f"{run.folder}: its {links:,} links are past the {_MOST_LINKS:,} that one model takes; "
        "simulate fewer slots",
    )
    require_current(run.folder, stored.version, builder, schedules=False)
    if stored.version == 1:
        require_same_links(run.folder, scenario, builder, run.table("connections"))
    # With free switching a slot can do no better than its own optimum, known to within a proof.
    ceilings = table.ceiling.to_numpy() / (1 - PROVEN_GAP)
    slots = (builder.slot(time_of(scenario, t)) for t in range(scenario.slots))
    in_time = takewhile(lambda _: time.perf_counter() < deadline, slots)
    share = switch_share(scenario)
    found = bound = 0.0
    first = 0
    for window in _windows(in_time, share):
        # Each window's links count as held when it opens, which can only raise its optimum.
        weights = [slot.instance.weight for slot in window]
        stays = stay_packing(window, weights, np.full(len(weights[0]), first > 0), share)
        seconds = max(0, deadline - time.perf_counter()) * len(window) / (scenario.slots - first)
        search = solve_packing(
            stays, seconds, progress=lambda *_: waiting(time.perf_counter() - started)
        )
        found += search.objective - (share * ceilings[first] if first else 0)
        last = first + len(window)
        bound += min(search.bound, ceilings[first:last].sum())
        first = last
    bound = padded((bound + ceilings[first:].sum()) / scenario.slots, scenario.slots)
    values = {method: entry["mean_value"] for method, entry in run.summary["methods"].items()}
    return _scored(values, max(float(found) / scenario.slots, *values.values()), bound)


def _windows(slots: Iterator[Slot], share: float) -> Iterator[list[Slot]]:
    """Stretches whose stays fit in memory. With free switching, each slot stands alone."""
    slots, copies = tee(slots)
    window: list[Slot] = []
    stays = longest = 0
    for slot, ages in zip(slots, link_ages(copy.link_keys for copy in copies), strict=True):
        ages = ages.clip(max=len(window) + 1)
        stays, longest = stays + int(ages.sum()), int(ages.max(initial=longest))
        if window and (not share or stays * longest > _MOST_STAY_CELLS):
            yield window
            window, stays, longest = [], len(ages), 1
        window.append(slot)
    if window:
        yield window


def _scored(values: dict[str, float], best: float, bound: float) -> Horizon:
    if best > bound * (1 + _ROUNDING):
        raise RuntimeError(f"the horizon's bound {bound} is below a plan that delivers {best}")
    proven = relative_gap(best, bound) <= PROVEN_GAP
    reference = best if proven else bound
    gaps = {method: relative_gap(value, reference) for method, value in values.items()}
    return Horizon(reference, "optimum" if proven else "bound", best, gaps)

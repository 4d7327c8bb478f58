"""Confirm a stored plan by building its slots again: each schedule, the shares and the bound."""

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qssp_opt.network.slot import Slot
from qssp_opt.planning import answers, tables
from qssp_opt.planning.links import Links, chained
from qssp_opt.planning.market import Market
from qssp_opt.planning.prices import NO_PRICES, bound_of, share_bound
from qssp_opt.problem.arrays import Bools, Floats, groups
from qssp_opt.problem.certificate import InvalidCertificate
from qssp_opt.problem.feasibility import audit, identity, locate
from qssp_opt.problem.solution import PROVEN_GAP, Connection, relative_gap
from qssp_opt.simulation.blocks import block_of, slots_a_task
from qssp_opt.simulation.flight import fly
from qssp_opt.simulation.naming import places_of
from qssp_opt.simulation.scenario import switch_share
from qssp_opt.simulation.storage import store
from qssp_opt.simulation.storage.replay import builder_of

_ALIKE = 1e-9  # as two machines may round the same link


@dataclass(frozen=True)
class Checked:
    faults: list[str]
    value: float
    bound: float


def check_plan(plan: store.Plan, progress: Callable[[int], None] = lambda _: None) -> Checked:
    """With arithmetic alone. It takes nothing from the folder but the schedules and the prices."""
    market = Market.of(plan.scenario, builder_of(plan))
    market.require_usable_demands()
    objective = store.read_manifest(plan.folder).objective
    flight = _Replay(market, plan)
    slots = chained(flight.slots(progress))
    try:
        prices = tables.read_prices(market, plan.folder / "prices.parquet")
    except InvalidCertificate as error:
        prices = tables.StoredPrices(np.zeros(market.limits.pairs), math.inf, {})
        flight.faults.append(str(error))
    priced = ((links, prices.of_slots.get(links.number, NO_PRICES)) for links in slots)
    if objective == "rate":
        bound = bound_of(market.limits, market.rate, priced) / plan.scenario.slots
    elif prices.of_pairs.any():
        worth = replace(market.shares, cap=prices.cap, prices=prices.of_pairs)
        bound = share_bound(market.limits, worth, priced)
    else:
        bound = math.inf if list(map(len, slots)) and flight.counted.any() else 0.0
    faults, counted = flight.faults, flight.counted
    if prices.of_pairs[~counted].any():
        faults.append("prices.parquet prices a pair that has no demand or is set aside")
    shares = flight.delivered[counted] / market.demand[counted]
    worst = float(shares.min()) if counted.any() else 0.0
    value = worst if objective == "share" else float(flight.weight / plan.scenario.slots)
    if not faults:
        faults += _table_faults(market, plan, flight)
        faults += _claim_faults(plan, objective, market.has_demands, value, bound)
    return Checked(faults, value, bound)


class _Replay:
    """Goes through the slots, and counts from names what each schedule uses and delivers."""

    def __init__(self, market: Market, plan: store.Plan) -> None:
        self._market, self._table = market, answers.read_connections(market, plan.folder)
        with store.reading_table(plan.folder / "connections.parquet"):
            self._numbers = self._table.drop(columns=market.names).astype(float)
        self._held: dict[tuple[int, Hashable], float] = {}
        self.faults: list[str] = []
        self.delivered, self.weight = np.zeros(market.limits.pairs), 0.0
        self._seen = np.zeros(market.limits.pairs, dtype=bool)

    @property
    def counted(self) -> Bools:
        return self._seen & (self._market.demand > 0)

    def slots(self, progress: Callable[[int], None]) -> Iterator[Links]:
        market, scenario = self._market, self._market.scenario
        rows = dict(groups(self._numbers.slot.to_numpy())) if len(self._table) else {}
        if stray := [at for at in rows if at % 1 or not 0 <= at < scenario.slots]:
            self.faults.append(f"connections.parquet has slot {stray[0]:g}, which the run has not")
        names = self._table[market.names].astype(object)
        names = names.where(names.notna(), None).to_numpy()
        rate = "key_rate" if scenario.weight == "key-rate" else "rate"
        numbers = self._numbers[["count", "new", rate]].to_numpy()
        pair = tables.pairs_in(market, self._table)
        size = slots_a_task(scenario, market.builder)
        used = np.array(sorted(set(rows) - set(stray)), dtype=np.intp)
        for first in range(0, scenario.slots, size):
            span = range(first, min(first + size, scenario.slots))
            block = block_of(scenario, market.builder, span)
            for number in used[slice(*used.searchsorted([span.start, span.stop]))].tolist():
                slot, own = market.builder.slot_in(block, number - first), rows[number]
                faults = self._count(number, slot, names[own], numbers[own], pair[own])
                self.faults += [f"slot {number}: {fault}" for fault in faults]
            for links in market.links(block, first):
                self._seen[links.pair] = True
                yield links
            progress(span.stop)

    def _count(self, number: int, slot: Slot, names: Any, numbers: Floats, pair: Any) -> list[str]:
        count, new, rate = numbers.T
        connections = [
            Connection(satellite, (first, second), times, *relay)
            for (satellite, first, second, *relay), times in zip(names, count.tolist(), strict=True)
        ]
        before, links = self._held, [(number, identity(each)) for each in connections]
        self._held = dict(zip(links, count.tolist(), strict=True))
        if not np.isfinite(count).all() or len(self._held) < len(links):
            return ["a link is listed twice, or has no count"]
        if faults := audit(slot.instance, connections).faults:
            return faults
        at, scenario = locate(slot.instance, connections), self._market.scenario
        set_up = np.maximum(count - [before.get((number - 1, link), 0) for _, link in links], 0)
        served = count - switch_share(scenario) * set_up
        np.add.at(self.delivered, pair, served * slot.amount[at] * scenario.step)
        self.weight += served @ slot.instance.weight[at]
        if (new != set_up).any():
            faults.append("the column new is not the number of connections that are set up")
        if not np.allclose(rate, slot.amount[at], _ALIKE, 0):
            faults.append("a connection's rate is not that of its link")
        return faults

    def flown(self) -> Floats:
        market, table = self._market, self._table
        paths, pair = places_of(market.builder, table), tables.pairs_in(market, table)
        use = (self._numbers[name].to_numpy(np.int64) for name in ("slot", "count", "new"))
        rates = fly(market.scenario, market.builder, paths, *use)
        rate = rates[market.scenario.weight == "key-rate"] * market.scenario.step
        return np.bincount(pair, rate, market.limits.pairs).astype(float)


def _table_faults(market: Market, plan: store.Plan, flight: _Replay) -> Iterator[str]:
    columns = ["station_a", "station_b", "demand", "delivered", "share", "flown", "flown_share"]
    table = tables.read_columns(plan.folder / "demands.parquet", [*columns, "set_aside"])
    pair = tables.pairs_in(market, table)
    if not np.array_equal(np.sort(pair), np.arange(market.limits.pairs)):
        yield "demands.parquet does not list each pair that wants service once"
        return
    wanted, flown = np.where(market.demand > 0, market.demand, np.nan), flight.flown()
    true = {
        "demand": market.demand,
        "delivered": flight.delivered,
        "share": flight.delivered / wanted,
        "flown": flown,
        "flown_share": flown / wanted,
        "set_aside": (market.demand > 0) & ~flight.counted,
    }
    for name, column in true.items():
        with store.reading_table(plan.folder / "demands.parquet"):
            given = (table[name].notna() if name == "set_aside" else table[name]).to_numpy(float)
        if (wrong := ~np.isclose(given, column[pair], _ALIKE, 0, equal_nan=True)).any():
            row = table.iloc[at := int(wrong.argmax())]
            yield (
                f"demands.parquet gives {row.station_a!r} and {row.station_b!r} the {name} "
                f"{given[at]:.10g}, but it is {column[pair[at]]:.10g}"
            )
    stated = plan.summary["plan"]["flown_share"]
    worst = (flown / wanted)[flight.counted].min() if flight.counted.any() else 0.0
    if stated is not None and not math.isclose(stated, worst, rel_tol=_ALIKE):
        yield f"the flown share is given as {stated:.10g}, but is {worst:.10g}"


def _claim_faults(
    plan: store.Plan, objective: str | None, has_demands: bool, value: float, bound: float
) -> Iterator[str]:
    answer = plan.summary["plan"]
    stated = {"value": plan.value} | ({"share": plan.share or 0.0} if objective == "share" else {})
    for name, given in stated.items():
        if not math.isclose(given, value, rel_tol=_ALIKE):
            yield f"the {name} is given as {given:.10g}, but is {value:.10g}"
    if not bound <= plan.bound * (1 + _ALIKE):
        yield f"the bound is given as {plan.bound:.10g}, but the prices prove only {bound:.10g}"
    if not math.isclose(plan.gap, relative_gap(value, plan.bound), abs_tol=10 * _ALIKE):
        yield f"the gap is given as {plan.gap:.4%}, but is {relative_gap(value, plan.bound):.4%}"
    lowest = plan.bound if answer["solver_bound"] is None else answer["solver_bound"]
    if value > lowest * (1 + 2 * PROVEN_GAP):
        yield f"the bound {lowest:.10g} is below the plan's {value:.10g}"
    reference = {"certificate": plan.bound, "solver": lowest}.get(answer["proof"], math.inf)
    claimed = plan.status == "optimal" or answer["proof"] != "none"
    if claimed and not value >= reference * (1 - 4 * PROVEN_GAP):
        yield "it says that it is optimal, but the plan does not reach the bound"
    met = answers.verdict(plan.value, lowest) if objective == "share" and has_demands else None
    if plan.demands_met != met:
        yield f"demands_met is given as {plan.demands_met}, but the figures say {met}"

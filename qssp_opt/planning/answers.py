"""What a plan's connections and prices say: who gets what, and what holds the share down."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from qssp_opt.network.earth import distance_km
from qssp_opt.network.ground.demand import CLOCK_SECONDS
from qssp_opt.planning.market import Market
from qssp_opt.planning.tables import counts, pairs_in, read_columns
from qssp_opt.problem.arrays import Bools, Floats
from qssp_opt.problem.solution import PROVEN_GAP, checked_gap
from qssp_opt.simulation.naming import places_of
from qssp_opt.simulation.periods import amounts
from qssp_opt.simulation.scenario import spacing_of, time_of
from qssp_opt.simulation.storage import answer as stored

_NUMBERS = ["slot", "count", "new", "rate", "key_rate", "flown_rate", "flown_key_rate"]
_MOST_NAMED = 1000
_HOLDING = 0.01  # the least price of a pair, or part of a station, that is named


@dataclass(frozen=True)
class Outcome:
    objective: stored.Objective
    stopped: Literal["interrupted", "time_limit"] | None
    bound: float
    solver_bound: float
    most: Floats  # a ceiling on what each pair could get with the network to itself
    prices: Any
    seconds: float


def read_connections(market: Market, folder: Path) -> Any:
    return read_columns(folder / "connections.parquet", [*market.names, *_NUMBERS])


def verdict(share: float, bound: float) -> Literal["yes", "no", "unknown"]:
    return "yes" if share >= 1 else "no" if bound < 1 else "unknown"


def answer(
    market: Market, outcome: Outcome, connections: Any, entry: dict[str, Any]
) -> tuple[Any, stored.Answer]:
    """The table of demands and the answer. The value is the run's, not the search's."""
    table = _demands(market, outcome, connections)
    counted = table[counts(table)]
    aside = table[table.set_aside.notna()]
    for_shares = outcome.objective == "share"
    share, flown = (
        float(counted[c].min()) if len(counted) else 0.0 for c in ("share", "flown_share")
    )
    value = share if for_shares else entry["mean_value"]
    gap, solver_gap = (checked_gap(value, b) for b in (outcome.bound, outcome.solver_bound))
    proof: Literal["certificate", "solver", "none"] = "none"
    if solver_gap <= 2 * PROVEN_GAP:
        proof = "certificate" if gap <= 2 * PROVEN_GAP else "solver"
    judged = for_shares and market.has_demands
    holding = counted[counted.price >= _HOLDING].sort_values("price", ascending=False)
    return table, stored.Answer(
        objective=outcome.objective,
        status=outcome.stopped or ("feasible" if proof == "none" else "optimal"),
        share=share if for_shares else None,
        value=value,
        bound=outcome.bound,
        gap=gap,
        proof=proof,
        solver_bound=outcome.solver_bound if outcome.solver_bound < outcome.bound else None,
        demands_met=verdict(share, outcome.solver_bound) if judged else None,
        flown_share=flown if for_shares else None,
        pairs=len(counted),
        pairs_met=int((counted.share >= 1).sum()) if market.has_demands else None,
        pairs_set_aside=len(aside),
        set_aside=tuple(
            stored.SetAside((row.station_a, row.station_b), row.set_aside)
            for row in aside.head(_MOST_NAMED).itertuples()
        ),
        holding_pairs=tuple(
            stored.HoldingPair((row.station_a, row.station_b), row.price, row.share, row.alone)
            for row in holding.itertuples()
        ),
        holding_stations=_holding_stations(market, outcome.prices, counted),
        seconds=outcome.seconds,
    )


def _demands(market: Market, outcome: Outcome, connections: Any) -> Any:
    size, wanted = market.limits.pairs, np.where(market.demand > 0, market.demand, np.nan)
    pair = pairs_in(market, connections)
    delivered, flown = (
        np.bincount(pair, each, size) * 1.0 for each in amounts(market.scenario, connections)
    )
    priced = outcome.prices[outcome.prices.kind == "demand"]
    price = np.bincount(pairs_in(market, priced), priced.price, size)
    first, second = np.array(market.builder.stations.ids, dtype=object)[market.limits.ends.T]
    columns = {"station_a": first, "station_b": second, "demand": market.demand}
    demand = market.builder.demand
    endless = np.full(size, np.inf)
    opens, closes = (demand.opens, demand.closes) if demand else (endless, endless)
    for name, seconds in (("from", opens), ("until", closes)):
        microseconds = np.where(np.isinf(seconds), np.nan, seconds * 1e6)
        columns[name] = pd.to_datetime(microseconds, unit="us", utc=True)
    return pd.DataFrame(
        columns
        | {
            "delivered": delivered,
            "share": delivered / wanted,
            "flown": flown,
            "flown_share": flown / wanted,
            "alone": outcome.most / wanted,
            "price": price / (price.sum() or 1),
            "set_aside": pd.array(_reasons(market, outcome.most == 0), dtype="string"),
        }
    )


def _reasons(market: Market, unseen: Bools) -> Any:
    """Why each pair that has no usable link has none, and None for the others."""
    scenario, builder = market.scenario, market.builder
    fading = scenario.min_fidelity or scenario.weather or scenario.weight == "key-rate"
    apart = distance_km(*builder.coordinates[market.limits.ends.T])
    causes: dict[str, Any] = {
        "a limit of 0": market.limits.upper == 0,
        "closer than the least distance": apart < scenario.min_distance,
    }
    if demand := builder.demand:
        spacing, start = spacing_of(scenario), time_of(scenario, 0).timestamp()
        first = np.ceil((demand.opens - start) / spacing - 1e-9).clip(min=0)
        late = (first >= scenario.slots) | (
            start + first * spacing + scenario.step > demand.closes + CLOCK_SECONDS
        )
        causes |= {"a priority of 0": demand.priority == 0, "no whole slot in its times": late}
    usual = "never in view with a usable link" if fading else "never in view"
    reasons = np.select(list(causes.values()), list(causes), usual).astype(object)
    return np.where(unseen & (market.demand > 0), reasons, np.array(None))


def _holding_stations(
    market: Market, prices: Any, counted: Any
) -> tuple[stored.HoldingStation, ...]:
    """Where priced pairs compete. The price of a station with one such pair is only that pair's."""
    priced = counted[counted.price >= _HOLDING / 10]
    pairs = pd.concat([priced.station_a, priced.station_b]).value_counts()
    rows = prices[prices.kind.isin(["limit", "cut"])]
    builder, limits = market.builder, market.limits
    is_station = rows.station_a.notna() & rows.station_b.isna()
    limit = np.full(len(rows), limits.capacity[0])
    limit[is_station] = builder.receivers[places_of(builder, rows[is_station]).stations[:, 0]]
    if "relay" in rows:
        limit[rows.relay.notna()] = limits.capacity[limits.first_mirror]
    is_pair = rows.station_b.notna()
    limit[is_pair] = builder.pair_limits(market.keys[pairs_in(market, rows[is_pair])])
    cost = rows.price * limit * np.where(rows.kind == "cut", 0.5, 1)
    parts = (cost[is_station].groupby(rows.station_a).sum() / (cost.sum() or 1)).sort_values(
        ascending=False
    )
    return tuple(
        stored.HoldingStation(str(name), int(pairs[name]), float(part))
        for name, part in parts.items()
        if part >= _HOLDING and pairs.get(name, 0) > 1
    )

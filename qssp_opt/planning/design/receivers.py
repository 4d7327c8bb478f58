"""`design receivers`: where the next receivers add most, with a bound and a check elsewhere."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from typing import Any, Literal

import msgspec
import numpy as np
import pandas as pd

from qssp_opt.files import limits
from qssp_opt.files.errors import quote
from qssp_opt.network.builder import Builder
from qssp_opt.network.settings import Network, require
from qssp_opt.planning.design.placement import Placement, Step
from qssp_opt.planning.design.samples import is_count, opened, optima, standard_error
from qssp_opt.planning.design.slot_lp import SlotLp
from qssp_opt.planning.market import Market
from qssp_opt.planning.search.quest import USUAL_GAP
from qssp_opt.problem.arrays import Floats, blocks
from qssp_opt.problem.display import as_html, figure
from qssp_opt.problem.solution import PROVEN_GAP, checked_gap, relative_gap
from qssp_opt.simulation.blocks import slots_a_task
from qssp_opt.simulation.scenario import Scenario, microseconds_of, spacing_of, time_of
from qssp_opt.simulation.workers import HERE, open_workers
from qssp_opt.solvers.dispatch import check_limits
from qssp_opt.solvers.search import Job, deadline_after

log = logging.getLogger(__name__)

MOST_LINKS = 20_000_000
MOST_RECEIVERS = 1_000_000

_USUAL_SLOTS = 48
_FOR_THE_SEARCH = 0.75  # of a time limit; the rest is for the order and the other slots


@dataclass(frozen=True)
class ReceiverDesign:
    """What `design_receivers` found. Rates are mean optima of a slot, in weight a second."""

    added: dict[str, int]
    gain: float
    bound: float  # on the gain of any placement within the budget
    gap: float
    status: Literal["optimal", "feasible", "time_limit", "interrupted"]
    before: float
    confirmed_gain: float  # on as many other slots
    confirmed_before: float
    standard_error: float | None  # of the confirmed gain
    budget: int
    scenario: Scenario = field(repr=False)  # its slots are the sampled ones
    steps: Any = field(repr=False, compare=False)
    stations: Any = field(repr=False, compare=False)

    def _repr_html_(self) -> str:
        title = f"A gain of {figure(self.gain)}, with the bound {figure(self.bound)}"
        return as_html(title, {"station": [*self.added], "added": [*self.added.values()]})


def design_receivers(
    network: Network,
    budget: int,
    *,
    start: str | datetime | None = None,
    slots: int | None = None,
    every: float | None = None,
    time_limit: float | None = None,
    gap: float = USUAL_GAP,
    jobs: int = 1,
    progress: Callable[[str], None] | None = None,
) -> ReceiverDesign:
    """Place up to `budget` more receivers where they raise the mean optimum most.

    It samples `slots` slots (48 by default) from `start`, one `every` so many seconds (by default,
    spread over a day). A Scenario gives its own start and spacing, and its slots if they are fewer.
    The search ends once the gain is within `gap` of its bound, or after `time_limit` seconds or
    Ctrl-C with the best so far. `jobs` processes confirm the gain on other slots. `progress` is
    called with a line of news. Raises InputError for a bad input.
    """
    require(
        is_count(budget, 0, MOST_RECEIVERS),
        f"the budget is {quote(budget)}; give 0 to {MOST_RECEIVERS:,} receivers",
    )
    require(jobs >= 1, "jobs must be 1 or more")
    check_limits(time_limit, gap)
    deadline, news = deadline_after(time_limit), progress or (lambda _: None)
    if slots is None:
        slots = min(_USUAL_SLOTS, getattr(network, "slots", _USUAL_SLOTS))
    scenario, builder = opened(network, start=start, slots=slots, every=every)
    if scenario.every is None:
        scenario = msgspec.structs.replace(scenario, every=max(scenario.step, 86400 / slots))
    builder.warn_about(time_of(scenario, 0), time_of(scenario, slots - 1))
    job = Job(gap=gap)
    placement = _placed(
        _slot_lps(scenario, builder, budget, news), builder, budget, job, deadline, news
    )
    steps, best, before = placement.steps, placement.best, placement.before
    if best.value > (steps[-1].value if steps else before):
        steps += (best,)
    news("confirming the gain on other slots")
    without, with_them = _on_other_slots(scenario, builder, best.added, jobs)
    bound = placement.bound * (1 + PROVEN_GAP)  # each slot is proven that closely
    is_proven = checked_gap(best.value, bound) <= 4 * PROVEN_GAP
    status: Any = "interrupted" if job.interrupted else "time_limit" if placement.timed_out else ""
    ids = builder.stations.ids
    return ReceiverDesign(
        added=_named(ids, best.added),
        gain=(best.value - before) / slots,
        bound=(bound - before) / slots,
        gap=0.0 if is_proven else relative_gap(best.value - before, bound - before),
        status=status or ("optimal" if is_proven else "feasible"),
        before=before / slots,
        confirmed_gain=float((with_them - without).mean()),
        confirmed_before=float(without.mean()),
        standard_error=standard_error(with_them - without),
        budget=int(budget),
        scenario=scenario,
        steps=_steps_table(ids, [Step(0 * best.added, before), *steps], slots),
        stations=_stations_table(builder, best.added),
    )


def _slot_lps(
    scenario: Scenario, builder: Builder, budget: int, news: Callable[[str], None]
) -> list[Callable[[], SlotLp]]:
    require(
        bool(np.isfinite(builder.receivers).any()),
        "every station has unlimited receivers, so more add nothing; give --receivers a number",
    )
    if builder.demand and builder.demand.amount is not None:
        log.warning("receivers are placed for the most rate, so the pairs' demands are not used")
    market = Market.of(scenario, builder.with_receivers(builder.receivers + budget))

    def built(done: int) -> None:
        news(f"building the slots: {done:,} of {scenario.slots:,}")

    _, slots = next(market.stretches(MOST_LINKS, HERE, built))
    limits.at_most(sum(map(len, slots)), MOST_LINKS, "links in the sampled slots", "use fewer")
    if not slots:
        log.warning("no sampled slot has a link; use more --slots, or another --start")
    worth, today = market.rate, builder.receivers
    return [partial(SlotLp, market.limits, links, worth.of(links)[0], today) for links in slots]


def _placed(
    lps: list[Callable[[], SlotLp]],
    builder: Builder,
    budget: int,
    job: Job,
    deadline: float,
    news: Callable[[str], None],
) -> Placement:
    made: list[Placement] = []

    def work(_: Job) -> None:
        now = time.perf_counter()
        made.append(Placement([lp() for lp in lps], len(builder.receivers), budget, job))
        made[0].search(now + _FOR_THE_SEARCH * (deadline - now))
        made[0].order(deadline)

    def told(*_: object) -> None:
        if not made or made[0].bound == np.inf:
            news("solving the slots as they are")
        elif steps := made[0].steps:
            news(f"ordering the receivers: {steps[-1].added.sum():,.0f} of {budget:,}")
        else:
            gain, most = (
                v / (made[0].before or 1) - 1 for v in (made[0].best.value, made[0].bound)
            )
            news(f"searching: a gain of {gain:.2%}, and at most {most:.2%}")

    job.run(work, told)
    if not made or made[0].bound == np.inf:
        raise KeyboardInterrupt  # before there was anything to keep
    return made[0]


def _on_other_slots(
    scenario: Scenario, builder: Builder, added: Floats, jobs: int
) -> tuple[Floats, Floats]:
    """The optima without and with: half way between the sampled slots, or else after them."""
    spacing = spacing_of(scenario)
    shift = spacing / 2 if spacing >= 2 * scenario.step else spacing * scenario.slots
    times = microseconds_of(scenario, np.arange(scenario.slots)) + round(shift * 1e6)
    parts = list(blocks(len(times), slots_a_task(scenario, builder)))
    both = builder, builder.with_receivers(builder.receivers + added)
    with open_workers(min(jobs, len(parts)), None) as workers:
        found = workers.in_order(partial(optima, each, times[p]) for each in both for p in parts)
        without, with_them = np.concatenate([part.values for part in found]).reshape(2, -1)
    return without, with_them


def _named(ids: tuple[str, ...], added: Floats) -> dict[str, int]:
    return {ids[at]: int(added[at]) for at in np.flatnonzero(added)}


def _steps_table(ids: tuple[str, ...], steps: list[Step], slots: int) -> Any:
    added, values = np.array([s.added for s in steps]), np.array([s.value for s in steps]) / slots
    return pd.DataFrame(
        {
            "receivers": added[1:].sum(axis=1).astype(int),
            "added": [_named(ids, more) for more in np.diff(added, axis=0)],
            "adds": np.diff(values),
            "gain": values[1:] - values[0],
        }
    )


def _stations_table(builder: Builder, added: Floats) -> Any:
    """With the columns of a stations file, so that it can serve as one."""
    stations = builder.stations
    table = pd.DataFrame({"name": stations.ids, "lat": stations.lat, "lon": stations.lon})
    if stations.codes:
        table["id"] = stations.codes
    for name in ("height_m", "radius_m", "min_elevation_deg", "efficiency"):
        if not np.isnan(column := getattr(stations, name)).all():
            table[name] = column
    table["receivers"] = [int(r) if r < np.inf else "unlimited" for r in builder.receivers + added]
    return table

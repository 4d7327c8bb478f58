"""`design orbits`: search constellations for a network, and rate the best on unseen times."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from qssp_opt.files import limits
from qssp_opt.files.errors import StrPath, quote
from qssp_opt.network.builder import Builder
from qssp_opt.network.orbits import walker
from qssp_opt.network.orbits.writing import write_omm
from qssp_opt.network.settings import Network, require
from qssp_opt.planning.design import shells as walkers
from qssp_opt.planning.design.evolution import Evolution, Trial
from qssp_opt.planning.design.ratings import Judge, Rating
from qssp_opt.planning.design.samples import is_count, opened
from qssp_opt.planning.search.quest import OutOfTime
from qssp_opt.problem.display import as_html
from qssp_opt.simulation.scenario import Scenario, bare, time_of
from qssp_opt.simulation.workers import Workers, open_workers
from qssp_opt.solvers.dispatch import check_limits
from qssp_opt.solvers.search import deadline_after

log = logging.getLogger(__name__)

MOST_SHELLS = 10

_FOR_THE_SEARCH = {"rate": 0.8, "share": 0.6}  # of a time limit; the rest is for the final figures
_FINAL_TIMES = {"rate": 256, "share": 32}  # for each of the fewest that a design is tried at
_AFTER_CTRL_C_SECONDS = 3

Status = Literal["finished", "time_limit", "interrupted"]


@dataclass(frozen=True)
class OrbitDesign:
    """What `design_orbits` found. Its figures come from `times` that the search never saw."""

    orbits: str
    objective: Literal["rate", "share"]
    value: float
    standard_error: float | None
    times: int
    days: float
    status: Status
    scenario: Scenario = field(repr=False)
    comparison: Any = field(repr=False, compare=False)
    trials: Any = field(repr=False, compare=False)
    stations: Any = field(repr=False, compare=False)

    def write_omm(self, path: StrPath) -> None:
        """Save the satellites as OMM, in the form that the ending names: JSON, CSV, XML or KVN."""
        write_omm(walker.walker_shells(self.orbits), path)

    def _repr_html_(self) -> str:
        return as_html(f"Orbits for the {self.objective}", self.comparison.to_dict("list"))


def design_orbits(
    network: Network,
    satellites: int,
    altitude_km: float | tuple[float, float],
    *,
    shells: int = 3,
    start: str | datetime | None = None,
    days: float = 30,
    seed: int | None = None,
    time_limit: float | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> OrbitDesign:
    """Search for the best way to fly `satellites` in at most `shells` Walker shells.

    `altitude_km` is one altitude, or the lowest and the highest. The search raises the mean
    optimal rate over `days` from `start`, or the worst share if the network's pairs have demands.
    The network's own orbits, unless they are the default, are rated beside the result.

    After `time_limit` seconds or Ctrl-C, it gives the best so far. Short of that, the result
    depends on `seed`, and not on `jobs` or `scheduler`, which are as for `simulate`. `progress` is
    called with a line of news. Raises InputError for a bad input.
    """
    space = _space(satellites, altitude_km, shells)
    require(isinstance(days, Real) and 0 < days <= 36_525, "days must be above 0, up to 36,525")
    require(jobs >= 1, "jobs must be 1 or more")
    check_limits(time_limit, 0)
    deadline, news = deadline_after(time_limit), progress or (lambda _: None)
    scenario, own = opened(network, start=start, seed=seed)
    own.warn_about(time_of(scenario, 0), time_of(scenario, 0) + timedelta(days=days))
    usual = own.with_orbits(walkers.plain(53, satellites, space.highest_km))
    judge = Judge.of(bare(scenario), usual, days * 86400, space.highest_km)
    if judge.set_aside:
        log.warning(
            "%d pair(s) with a demand are set aside: no orbit can serve them", judge.set_aside
        )
    searching, rating = np.random.default_rng(scenario.seed).spawn(2)
    status: Status = "finished"
    with open_workers(jobs, scheduler) as workers:
        now = time.perf_counter()
        cut_off = now + _FOR_THE_SEARCH[judge.objective] * (deadline - now)
        search = Evolution(space, judge, searching, workers, cut_off, news)
        try:
            search.run()
        except OutOfTime:
            status = "time_limit"
        except KeyboardInterrupt:
            status, deadline = "interrupted", deadline_after(_AFTER_CTRL_C_SECONDS)
        if search.best is None:
            raise KeyboardInterrupt  # before there was anything to keep
        named = _contenders(search.best, search.best_of_grid, space)
        builders = [judge.builder.with_orbits(orbits) for orbits in named.values()]
        if scenario.orbits != Network().orbits:
            named["the orbits given"] = scenario.orbits
            builders.append(own.under(judge.builder.model.weather))
        ratings, times, interrupted = _rated(judge, builders, rating, workers, deadline, news)
    if not ratings[0].value:
        log.warning("%s", _why_nothing(ratings[0]))
    return OrbitDesign(
        orbits=search.best,
        objective=judge.objective,
        value=ratings[0].value,
        standard_error=ratings[0].standard_error,
        times=times,
        days=days,
        status="interrupted" if interrupted else status,
        scenario=scenario,
        comparison=_comparison(named, ratings),
        trials=pd.DataFrame(search.trials, columns=Trial._fields),
        stations=_stations(own, named, ratings),
    )


def _space(satellites: int, altitude_km: Any, shells: int) -> walkers.Space:
    require(
        is_count(satellites, 1, limits.SATELLITES),
        f"satellites is {quote(satellites)}; give 1 to {limits.SATELLITES:,}",
    )
    require(is_count(shells, 1, MOST_SHELLS), f"shells is {quote(shells)}; give 1 to {MOST_SHELLS}")
    ends = list(altitude_km) if isinstance(altitude_km, tuple | list) else [altitude_km] * 2
    low, high = walker.ALTITUDES_KM
    require(
        len(ends) == 2
        and all(isinstance(e, Real) for e in ends)
        and low <= ends[0] <= ends[1] <= high,
        f"the altitude is {quote(altitude_km)}; give {low} to {high:,} km, or LOW-HIGH",
    )
    return walkers.Space(int(satellites), float(ends[0]), float(ends[1]), min(shells, satellites))


def _contenders(best: str, best_of_grid: str | None, space: walkers.Space) -> dict[str, str]:
    """The plain shells fly as high as the design's largest one."""
    altitude = float(best.partition("+")[0].rpartition(":")[2])
    named = {
        "the design": best,
        "the grid's best single shell": best_of_grid,
        "a plain shell at 53°": walkers.plain(53, space.satellites, altitude),
        "a plain polar shell": walkers.plain(90, space.satellites, altitude),
    }
    return {name: orbits for name, orbits in named.items() if orbits}


def _rated(
    judge: Judge,
    builders: list[Builder],
    rng: np.random.Generator,
    workers: Workers,
    deadline: float,
    news: Callable[[str], None],
) -> tuple[list[Rating], int, bool]:
    """All on the same fresh times, as many as there is time for. Also whether Ctrl-C came."""
    wanted = judge.few * _FINAL_TIMES[judge.objective]
    ratings, rated, count = list[Rating](), 0, judge.few
    while count >= 1.5 * rated:
        began, times = time.perf_counter(), judge.at_random(rng, count)
        found: list[Rating] = []
        try:
            for one in workers.in_order(partial(judge.rating, each, times) for each in builders):
                found.append(one)
                news(f"rating on {count:,} fresh times: {len(found)} of {len(builders)} done")
        except KeyboardInterrupt:
            if not ratings:
                raise
            return ratings, rated, True
        ratings, rated, now = found, count, time.perf_counter()
        count = math.floor(min(wanted, 0.8 * count * (deadline - now) / (now - began)))
    return ratings, rated, False


def _why_nothing(rating: Rating) -> str:
    if rating.unserved:
        return (
            f"the worst share is 0, since {rating.unserved} pair(s) never have a link; "
            "allow more satellites or a higher altitude, or give the furthest pairs a demand of 0"
        )
    return "no design delivers anything; allow a higher altitude, or give stations that are closer"


def _comparison(named: dict[str, str], ratings: list[Rating]) -> Any:
    return pd.DataFrame(
        {
            "name": list(named),
            "orbits": list(named.values()),
            "value": [rating.value for rating in ratings],
            "standard_error": np.array([rating.standard_error for rating in ratings], dtype=float),
        }
    )


def _stations(builder: Builder, named: dict[str, str], ratings: list[Rating]) -> Any:
    stations = builder.stations
    places = {"station": stations.ids, "lat": stations.lat, "lon": stations.lon}
    rates = {name: rating.at_stations for name, rating in zip(named, ratings, strict=True)}
    return pd.DataFrame(places | rates)

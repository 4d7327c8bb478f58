"""A network's optima at sampled times, and how sure their mean is."""

import logging
import math
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from qssp_opt.network.builder import Builder
from qssp_opt.network.settings import Network, require
from qssp_opt.problem.arrays import Floats, Ints
from qssp_opt.simulation.blocks import small_optima
from qssp_opt.simulation.scenario import Scenario, bare
from qssp_opt.solvers.exact import solve_packing
from qssp_opt.solvers.packing import Packing

log = logging.getLogger(__name__)

_OF_A_DESIGN = ("start", "slots", "every", "seed")


def opened(network: Network, **given: Any) -> tuple[Scenario, Builder]:
    """The network as a scenario with a start, and its builder, which can go to workers."""
    require(isinstance(network, Network), "give a Network, as in Network(stations='cities:20')")
    if isinstance(network, Scenario) and (network.switch_time or network.policy != "rate"):
        log.warning("a design solves each slot alone, so switching and policies are not used")
    names = Network.__struct_fields__ + _OF_A_DESIGN * isinstance(network, Scenario)
    settings = {name: getattr(network, name) for name in names}
    scenario = Scenario(**settings | {k: v for k, v in given.items() if v is not None})
    builder = Builder(scenario, scenario.start)
    scenario = msgspec.structs.replace(scenario, start=scenario.start or builder.epoch)
    builder.network = bare(scenario)
    return scenario, builder


def is_count(value: object, least: int, most: int) -> bool:
    return isinstance(value, int | np.integer) and least <= int(value) <= most


@dataclass(frozen=True)
class Optima:
    values: Floats  # of each slot
    at_stations: Floats  # what each station takes part in, summed over the slots


def optima(builder: Builder, microseconds: Ints) -> Optima:
    """Of the slots that start at these Unix times, each one proven."""
    block, size = builder.block(microseconds), len(builder.stations.ids)
    proven, links = small_optima(builder, block)
    chosen = [links]
    counts: list[Floats] = [np.ones(len(links))]
    for slot in np.flatnonzero(~proven).tolist():
        packing = Packing.of(builder.slot_in(block, slot).instance)
        schedule = solve_packing(packing).schedule
        chosen.append(block.first_link[slot] + packing.links[schedule.columns])
        counts.append(schedule.counts)
    links = np.concatenate(chosen)
    value = block.weight[links] * np.concatenate(counts)
    values = np.bincount(block.link_slot[links], value, len(block)).astype(float)
    return Optima(values, by_station(block.pair[links], value, size))


def by_station(keys: Ints, amounts: Floats, stations: int) -> Floats:
    """Each pair's amount counts at both of its stations."""
    ends = np.concatenate(np.divmod(keys, stations))
    return np.bincount(ends, np.tile(amounts, 2), stations).astype(float)


def standard_error(values: Floats) -> float | None:
    """Of the mean of independent values. One value gives none."""
    return float(values.std(ddof=1)) / math.sqrt(len(values)) if len(values) > 1 else None

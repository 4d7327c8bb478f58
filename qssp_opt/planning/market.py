"""From a scenario to what a plan works on: the pairs that want service, and their links."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qssp_opt.files.errors import InputError, located
from qssp_opt.files.output import replacing
from qssp_opt.network.block import Block
from qssp_opt.network.builder import Builder
from qssp_opt.network.settings import capacity, require
from qssp_opt.planning.links import Limits, Links, Worth, chained
from qssp_opt.problem.arrays import Floats, Ints, find
from qssp_opt.simulation.blocks import block_of, slots_a_task
from qssp_opt.simulation.scenario import Scenario, switch_share
from qssp_opt.simulation.work import Planned, Task, Tasks
from qssp_opt.simulation.workers import Workers
from qssp_opt.solvers.packing import Schedule

_SLOTS_A_BLOCK = 200  # that have links
_COLUMNS = ("route", "pair", "amount")


@dataclass(frozen=True)
class Market:
    """Those of the pairs file, or else every two stations."""

    scenario: Scenario
    builder: Builder
    keys: Ints
    limits: Limits

    @classmethod
    def of(cls, scenario: Scenario, builder: Builder) -> "Market":
        size = len(builder.stations.ids)
        keys = builder.demand.keys if builder.demand else np.flatnonzero(np.tri(size, k=-1).T)
        satellites, ends = len(builder.constellation.ids), np.column_stack(np.divmod(keys, size))
        transmitters, own = capacity(scenario.transmitters), builder.pair_limits(keys)
        limits = Limits.of(
            satellites, transmitters, builder.receivers, ends, own, capacity(scenario.relays)
        )
        return cls(scenario, builder, keys, limits)

    @property
    def names(self) -> list[str]:
        """The columns that name a link, or a limit, in a stored table."""
        return ["satellite", "station_a", "station_b", *["relay"] * self.limits.routes.relayed]

    @property
    def has_demands(self) -> bool:
        return bool(self.builder.demand and self.builder.demand.amount is not None)

    @property
    def demand(self) -> Floats:
        """Without a column of demands each is 1, so that a share is the amount itself."""
        amount = self.builder.demand.amount if self.builder.demand else None
        return np.ones(len(self.keys)) if amount is None else amount

    def require_usable_demands(self) -> None:
        if not (demand := self.builder.demand):
            return
        if demand.fault:
            raise InputError(demand.fault)
        with located(str(self.scenario.pairs)):
            keyed = self.scenario.weight == "key-rate"
            fix = "drop --weight key-rate" if keyed else "add --weight key-rate"
            wrong = "pairs" if keyed else "bits"
            require(demand.unit != wrong, f"the demands are in {wrong}; {fix}")

    @property
    def shares(self) -> Worth:
        wanted = np.where(self.demand > 0, self.demand, np.inf)
        return Worth(self.scenario.step / wanted, switch_share(self.scenario))

    @property
    def amounts(self) -> Worth:
        return Worth(np.full(len(self.keys), self.scenario.step), switch_share(self.scenario))

    @property
    def rate(self) -> Worth:
        demand = self.builder.demand
        priority = demand.priority if demand else np.ones(len(self.keys))
        return Worth(priority, switch_share(self.scenario))

    def links(self, block: Block, first: int) -> list[Links]:
        """Of each slot that has any, in a block that starts with this slot."""
        return _links(self.keys, self.limits, block, first)

    def planned(self, links: Links, schedule: Schedule) -> Planned:
        """A schedule in the terms of a run."""
        route = links.route[schedule.columns].astype(np.int64)
        keys = route * len(self.builder.stations.ids) ** 2 + self.keys[links.pair[schedule.columns]]
        return keys, schedule.counts.astype(np.int64)

    def stretches(
        self,
        most_links: float,
        workers: Workers,
        progress: Callable[[int], None],
        cache: Path | None = None,
    ) -> Iterator[tuple[range, list[Links]]]:
        """Runs of slots that just pass `most_links`, each with those of its slots that have links.

        The links wait in `cache` until their stretch is done, so that a kill does not lose them.
        """
        scenario, tasks = self.scenario, Tasks(self.scenario, self.builder)
        size = slots_a_task(scenario, self.builder, _SLOTS_A_BLOCK)
        blocks = [
            range(at, min(at + size, scenario.slots)) for at in range(0, scenario.slots, size)
        ]
        stored = {b for b in blocks if cache and _file(cache, b).exists()}

        def work(block: range) -> Callable[[], list[Links]]:
            return partial(_built, tasks.make(block, (), None), self.keys, self.limits)

        fresh = workers.in_order(work(block) for block in blocks if block not in stored)
        slots: list[Links] = []
        start, count, last = 0, 0, -2
        for block in blocks:
            if cache and block in stored:
                loaded = _loaded(_file(cache, block))
                built = work(block)() if loaded is None else loaded
            else:
                built = next(fresh)
                if cache and built:
                    _save(_file(cache, block), built)
            progress(block.stop)
            slots += built
            count += sum(map(len, built))
            if count > most_links or block.stop == scenario.slots:
                slots = list(chained(slots))
                if slots and slots[0].number == last + 1:
                    slots[0] = replace(slots[0], set_up_waived=True)
                yield range(start, block.stop), slots
                for file in cache.glob("links-*") if cache else ():
                    if int(file.name.split("-")[1]) < block.stop:
                        file.unlink()
                start, slots, count, last = block.stop, [], 0, slots[-1].number if slots else last


def _links(keys: Ints, limits: Limits, block: Block, first: int) -> list[Links]:
    pair = find(keys, block.pair).astype(np.int32)
    route, usable = block.route_numbers(limits.routes).astype(np.int32), limits.upper > 0
    slots = []
    for at in block.busy:
        own = block.links_of(at)
        if len(kept := own.start + np.flatnonzero(usable[pair[own]])):
            slots.append(Links(first + at, route[kept], pair[kept], block.amount[kept]))
    return slots


def _built(task: Task, keys: Ints, limits: Limits) -> list[Links]:
    return _links(keys, limits, block_of(*task.opened(), task.slots), task.slots.start)


def _file(cache: Path, block: range) -> Path:
    return cache / f"links-{block.start}-{block.stop}.npz"


def _save(path: Path, slots: list[Links]) -> None:
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(s, name) for s in slots]) for name in _COLUMNS
    }
    with replacing(path) as file:
        np.savez(file, number=[s.number for s in slots], size=list(map(len, slots)), **columns)


def _loaded(path: Path) -> list[Links] | None:
    """None if the file is damaged, since its links can be built again."""
    with (
        suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
        np.load(path) as file,
    ):
        columns = (np.split(file[name], np.cumsum(file["size"])[:-1]) for name in _COLUMNS)
        return [Links(*slot) for slot in zip(file["number"].tolist(), *columns, strict=True)]
    return None

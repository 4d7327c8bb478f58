"""Search a horizon one stretch at a time, and keep each one's best where a kill cannot reach it."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np

from qssp_opt.files.errors import InputError
from qssp_opt.files.output import replacing
from qssp_opt.planning import tables
from qssp_opt.planning.links import Links
from qssp_opt.planning.market import Market
from qssp_opt.planning.prices import NO_PRICES
from qssp_opt.planning.search import leftovers, net_rate, shares
from qssp_opt.planning.search.quest import USUAL_GAP, Found, OutOfTime, Proof, Quest
from qssp_opt.problem.certificate import InvalidCertificate
from qssp_opt.problem.display import figure
from qssp_opt.simulation.storage.answer import Objective
from qssp_opt.simulation.workers import HERE, Workers
from qssp_opt.solvers.packing import EMPTY

MOST_LINKS = 60_000_000  # that shares can hold at once; about 3 GB

_LINKS_A_STRETCH = 8_000_000
_SAVE_SECONDS = 10.0
_NEWS_SECONDS = 0.25


@dataclass
class Planner:
    """Shares tie all slots together, so they have one stretch. The rate may have any number."""

    market: Market
    objective: Objective
    gap: float | None = None
    deadline: float = math.inf
    workers: Workers = HERE
    news: Callable[[str], None] = lambda _: None
    folder: Path | None = None  # for the links, and the best plan and prices so far
    branching_seconds: float = 10.0
    interrupted: bool = False
    timed_out: bool = False
    history: list[tuple[float, float, float]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._started = self._told = self._saved_at = time.perf_counter()
        self._saved: list[object] = [None, None]
        self._span, self.is_building = range(0), True

    @property
    def stopped(self) -> Literal["interrupted", "time_limit"] | None:
        return "interrupted" if self.interrupted else "time_limit" if self.timed_out else None

    def quests(self) -> Iterator[tuple[range, Quest]]:
        """Each stretch, searched. After Ctrl-C or the deadline, the rest get a quick plan."""
        total, for_shares = self.market.scenario.slots, self.objective == "share"

        def built(done: int) -> None:
            self.is_building = True
            self.news(f"building the slots: {done:,} of {total:,}")

        most = MOST_LINKS if for_shares else _LINKS_A_STRETCH
        for span, slots in self.market.stretches(most, self.workers, built, self.folder):
            self._span = span
            if for_shares and len(self._span) < total:
                raise InputError(
                    f"the first {len(self._span):,} slots have over {MOST_LINKS:,} links, the most "
                    "that a plan of shares can hold; use fewer slots or pairs"
                )
            quest, self.is_building = self._quest(slots), False
            self._search(quest)
            self._save(quest)
            self._note(quest)
            yield self._span, quest

    def _quest(self, slots: list[Links]) -> Quest:
        market, now = self.market, time.perf_counter()
        part = len(self._span) / (market.scenario.slots - self._span.start)
        quest = Quest(
            *(market.limits, market.rate, slots),
            gap=USUAL_GAP if self.gap is None else self.gap,
            deadline=now + part * (self.deadline - now),
            branching_seconds=self.branching_seconds,
            rng=np.random.default_rng([market.scenario.seed, self._span.start]),
            workers=self.workers,
            watch=self._watch,
        )
        if self.objective == "share":
            quest.worth = market.shares
            quest.wanting = np.flatnonzero(quest.alone)
        return quest

    def _search(self, quest: Quest) -> None:
        is_idle = not quest.slots or (quest.wanting is not None and not len(quest.wanting))
        if is_idle:
            quest.found = Found([EMPTY] * len(quest.slots), 0.0)
            quest.proof = Proof(quest.worth, [NO_PRICES] * len(quest.slots), 0.0)
        else:
            (net_rate if quest.wanting is None else shares).start(quest)
            self._resume(quest)
        try:
            if not is_idle and not self.interrupted:
                quest.tick()
                if quest.wanting is None:
                    net_rate.search(quest)
                else:
                    shares.search(quest, insist=self.gap is None and self.market.has_demands)
            leftovers.top_up(quest, self.market.rate, solved=not self.interrupted)
        except (OutOfTime, KeyboardInterrupt) as stop:
            self.interrupted |= isinstance(stop, KeyboardInterrupt)
            self._save(quest)
            leftovers.top_up(quest, self.market.rate, solved=False)
        self.timed_out |= quest.timed_out

    def _watch(self, quest: Quest) -> None:
        now = time.perf_counter()
        if now - self._told > _NEWS_SECONDS:
            self._told = now
            self._note(quest)
            value, bound = self._shown(quest)
            whole = len(self._span) == self.market.scenario.slots
            where = "" if whole else f"slots {self._span.start:,} to {self._span.stop - 1:,}, "
            found = f"{self.objective} {figure(value, 5)}, bound {figure(bound, 5)}"
            self.news(f"{where}{quest.stage}: {found}, gap {1 - value / (bound or 1):.2%}")
        if now - self._saved_at > _SAVE_SECONDS:
            self._save(quest)

    def _shown(self, quest: Quest) -> tuple[float, float]:
        slots = len(self._span) if quest.wanting is None else 1
        return quest.found.value / slots, quest.bound / slots

    def _note(self, quest: Quest) -> None:
        if len(self._span) == self.market.scenario.slots:
            self.history.append((time.perf_counter() - self._started, *self._shown(quest)))

    def _file(self, name: str) -> Path:
        assert self.folder
        return self.folder / f"{name}-{self._span.start}.part"

    def _save(self, quest: Quest) -> None:
        """Either file is of use without the other, so a kill between the two does no harm."""
        found, proof = quest.found, quest.proof
        if not self.folder or not quest.slots or not proof:
            return
        if found is not self._saved[0]:
            with replacing(self._file("plan")) as file:
                tables.schedules_table(self.market, quest.slots, found.schedules).to_parquet(file)
        if proof is not self._saved[1]:
            priced = zip(quest.slots, proof.prices, strict=True)
            with replacing(self._file("prices")) as file:
                tables.prices_table(self.market, proof.worth, priced).to_parquet(file)
        self._saved, self._saved_at = [found, proof], time.perf_counter()

    def _resume(self, quest: Quest) -> None:
        """Take up what an earlier search saved. Its value and bound are worked out afresh."""
        if not self.folder:
            return
        plan_file, prices_file = self._file("plan"), self._file("prices")
        with suppress(InputError):
            if schedules := tables.read_schedules(self.market, plan_file, quest.slots):
                quest.offer(schedules)
                # A search that had stalled would only repeat itself with the same draws.
                used = [len(schedule.columns) for schedule in schedules]
                quest.rng = np.random.default_rng([self.market.scenario.seed, *used])
        with suppress(InputError, InvalidCertificate):
            stored, worth = tables.read_prices(self.market, prices_file), quest.worth
            if quest.wanting is not None:
                if not stored.of_pairs.any() or np.delete(stored.of_pairs, quest.wanting).any():
                    return
                worth = replace(worth, cap=stored.cap, prices=stored.of_pairs)
            quest.prove(worth, [stored.of_slots.get(s.number, NO_PRICES) for s in quest.slots])

"""The paper's Algorithm 1: RANDOM, LOCAL_GREEDY and GLOBAL_GREEDY.

Each works in batches. Dead links are skipped one at a time inside a batch, and dropped all at
once between batches, which gives the pseudocode's result without its scan after every pick.
"""

from collections.abc import Callable

import numpy as np

from qssp_opt.problem.arrays import Floats, Ints
from qssp_opt.problem.instance import Instance
from qssp_opt.solvers.packing import EMPTY, Packing, Schedule
from qssp_opt.solvers.search import Search

_BATCH = 128


class State:
    """The paper's x, and what is left of T, L and R."""

    def __init__(self, packing: Packing, start: Schedule = EMPTY) -> None:
        self.packing = packing
        self.left: Floats = packing.capacity - packing.load(start.columns, start.counts)
        self._x = dict(zip(start.columns.tolist(), start.counts.tolist(), strict=True))

    def room(self, columns: Ints) -> Floats:
        room: Floats = self.left[self.packing.rows[0][columns]]
        for rows in self.packing.rows[1:]:
            np.minimum(room, self.left[rows[columns]], out=room)
        return room

    def update(self, column: int, rows: list[int], most: float = 1) -> bool:
        """UpdateState, up to `most` times. False if the link has left C."""
        left = self.left
        for row in rows:
            if not left[row]:
                return False
        count = most if most == 1 else min(most, *(left[row] for row in rows))
        for row in rows:
            left[row] -= count
        self._x[column] = self._x.get(column, 0) + count
        return True

    def update_each(self, columns: Ints, most: Floats) -> None:
        rows = self.packing.rows[:, columns].T.tolist()
        for column, used, count in zip(columns.tolist(), rows, most.tolist(), strict=True):
            self.update(column, used, count)

    def schedule(self) -> Schedule:
        return Schedule.from_dict(self._x)


def fill(packing: Packing, priority: Floats, start: Schedule = EMPTY) -> Schedule:
    """Add links to a schedule, highest priority first and in file order among equals."""
    state = State(packing, start)
    alive = np.arange(len(priority))
    size = 4 * _BATCH
    while len(alive := alive[state.room(alive) > 0]):
        score = priority[alive]
        cut = max(0, len(alive) - size)
        top = np.flatnonzero(score >= np.partition(score, cut)[cut])
        ordered = alive[top[np.argsort(-score[top], kind="stable")]]
        for begin in range(0, len(ordered), 4 * _BATCH):
            batch = ordered[begin : begin + 4 * _BATCH]
            batch = batch[state.room(batch) > 0]
            state.update_each(batch, packing.upper[batch])
        size *= 4
    return state.schedule()


def global_greedy(_: Instance, search: Search) -> None:
    """Pick the heaviest link in C, again and again."""
    search.offer(fill(search.packing, search.packing.weight))


def random(_: Instance, search: Search) -> None:
    """Pick a link of C uniformly at random, again and again."""
    _draw(search, np.arange(len(search.packing.weight)), lambda alive: np.arange(len(alive)))


def local_greedy(instance: Instance, search: Search) -> None:
    """Pick a pair that C still serves uniformly at random, and then its heaviest link."""
    pair = instance.link_pair[search.packing.links]
    order = np.lexsort((-search.packing.weight, pair))
    _draw(search, order, lambda alive: np.flatnonzero(np.diff(pair[alive], prepend=-1)))


def _draw(search: Search, alive: Ints, group_starts: Callable[[Ints], Ints]) -> None:
    """Pick a group of links uniformly, and take its first link that is still in C.

    A draw that hits an exhausted group is discarded, which leaves the others uniform.
    """
    rng = np.random.default_rng(search.seed)
    state = State(search.packing)
    while len(alive) and not search.stopped:
        starts = group_starts(alive)
        draws = max(_BATCH, len(starts) // 32)
        if (safe := int(state.room(alive[starts]).min())) > draws:
            # No limit can run out within this many picks, so they can be made all at once.
            counts = rng.multinomial(safe, np.full(len(starts), 1 / len(starts)))
            state.update_each(alive[starts[counts > 0]], counts[counts > 0].astype(float))
        else:
            ends = np.append(starts[1:], len(alive))
            for group in rng.integers(len(starts), size=draws).tolist():
                at, end = int(starts[group]), int(ends[group])
                while at < end and not state.update(
                    int(alive[at]), search.packing.rows[:, alive[at]].tolist()
                ):
                    at += 1
                starts[group] = at
        alive = alive[state.room(alive) > 0]
    search.offer(state.schedule())

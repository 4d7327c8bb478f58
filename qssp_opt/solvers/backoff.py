"""The paper's Algorithm 2: GREEDY_BACKOFF."""

import numpy as np

from qssp_opt.problem.arrays import Floats, Ints
from qssp_opt.problem.instance import Instance
from qssp_opt.solvers.greedy import State
from qssp_opt.solvers.packing import FIRST, SECOND, Packing
from qssp_opt.solvers.search import Search
from qssp_opt.solvers.transport import match_satellites_to_pairs


def greedy_backoff(instance: Instance, search: Search) -> None:
    """Match while ignoring receivers, drop what overloads a station, keep the rest, and repeat.

    A round's heaviest connection always survives it, so the rounds end.
    """
    packing = search.packing
    state = State(packing)
    alive = np.arange(len(packing.weight))
    while len(alive) and not search.stopped:
        counts, _ = match_satellites_to_pairs(instance, packing, alive, state.schedule())
        chosen = np.flatnonzero(counts)
        kept = _back_off(packing, alive[chosen], counts[chosen], state.left)
        state.update_each(alive[chosen][kept > 0], kept[kept > 0])
        search.offer(state.schedule())
        if (kept == counts[chosen]).all():
            return
        alive = alive[state.room(alive) > 0]


def _back_off(packing: Packing, columns: Ints, counts: Floats, left: Floats) -> Floats:
    """Remove the lightest connection at an overloaded station until there is none.

    Loads only fall, so one pass from light to heavy does it.
    """
    excess = packing.load(columns, counts) - left
    kept = counts.copy()
    ends = packing.rows[FIRST : SECOND + 1, columns].T.tolist()
    for at in np.argsort(packing.weight[columns], kind="stable").tolist():
        first, second = ends[at]
        if (removed := min(kept[at], max(excess[first], excess[second]))) > 0:
            kept[at] -= removed
            excess[first] -= removed
            excess[second] -= removed
    return kept

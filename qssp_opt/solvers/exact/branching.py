"""A short depth-first branch and bound on one warm LP.

After the cuts, most regions close within a few dozen nodes. That takes a tenth of the time that
HiGHS's MIP solver spends at its root, so it is tried first.
"""

import math

import highspy
import numpy as np

from qssp_opt.problem.arrays import Floats
from qssp_opt.solvers import highs
from qssp_opt.solvers.search import Search

MOST_NODES = 400


def branch(model: highs.Model, search: Search, start: Floats, tolerance: float) -> highs.Result:
    """The best x found. Its bound is infinite unless the whole tree was searched."""
    lp = highs.loaded(model, presolve="off")
    size = len(model.cost)
    best, value = start, float(model.cost @ start)
    bound = value
    stack: list[tuple[Floats, Floats]] = [(np.zeros(size), model.upper)]
    for _ in range(MOST_NODES):
        lower, upper = stack.pop()
        lp.changeColsBounds(size, np.arange(size), lower, upper)
        if highs.run(lp, search):
            solution, ceiling = lp.getSolution(), lp.getObjectiveValue()
            x = np.array(solution.col_value)
            fraction = np.abs(x - np.rint(x))
            if fraction.max() < 1e-9:
                if (found := float(model.cost @ np.rint(x))) > value:
                    best, value = np.rint(x), found
                bound = max(bound, ceiling)
            elif ceiling <= value + tolerance:
                bound = max(bound, ceiling)
            else:
                too_dear = -np.array(solution.col_dual) > ceiling - value
                upper = np.where(too_dear, lower, upper)
                at = int(np.argmax(np.where(fraction < 1e-9, -1, fraction * model.cost)))
                below, above = upper.copy(), lower.copy()
                below[at], above[at] = math.floor(x[at]), math.ceil(x[at])
                stack += [(lower, below), (above, upper)]
        elif lp.getModelStatus() != highspy.HighsModelStatus.kInfeasible:
            break
        if not stack:
            return highs.Result(best, bound)
        if search.stopped:
            break
    return highs.Result(best)

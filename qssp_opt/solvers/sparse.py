"""SciPy's sparse arrays, imported on first use. That takes longer than most slots take to solve."""

from typing import Any

import numpy as np

from qssp_opt.problem.arrays import Ints


def scipy_sparse() -> Any:
    from scipy import sparse

    return sparse


def components(tails: Ints, heads: Ints, size: int) -> Ints:
    """A label for each of so many nodes, shared by those that the edges join."""
    from scipy.sparse.csgraph import connected_components

    graph = scipy_sparse().coo_array((np.ones(len(tails)), (tails, heads)), shape=(size, size))
    labels: Ints = connected_components(graph, directed=False)[1]
    return labels

"""Upper bounds that hold for any prices, so that a search can stop at any moment."""

from dataclasses import dataclass

import numpy as np

from qssp_opt.problem.arrays import Floats, Ints
from qssp_opt.solvers.packing import FIRST, PAIR, SATELLITE, SECOND, Packing


@dataclass(frozen=True)
class Duals:
    """Prices on rows and on cuts (each a set of rows), and the bound that they prove."""

    bound: float
    prices: Floats
    cuts: tuple[Ints, ...] = ()
    cut_prices: tuple[float, ...] = ()


def cover(packing: Packing, columns: Ints, shortfall: Floats) -> tuple[float, Floats]:
    """The cheapest of a few ways to raise row prices over what these columns still gain.

    Returns what it adds to the bound, and the rise in each price. A column that the rise misses
    adds its gain times its upper limit.
    """
    rows, upper = packing.rows.take(columns, axis=1), packing.upper[columns]
    best = float(shortfall @ upper), np.zeros(len(packing.capacity))
    for places in ([SATELLITE], [FIRST, SECOND], [PAIR]) if len(columns) else ():
        rise = np.zeros(len(packing.capacity))
        for place in places:
            np.maximum.at(rise, rows[place], shortfall / len(places))
        rise[packing.free] = 0
        left = np.maximum(shortfall - sum(rise[rows[place]] for place in places), 0)
        cost = price_of_limits(packing, rise) + float(left @ upper)
        if cost < best[0]:
            best = cost, rise
    return best


def price_of_limits(packing: Packing, prices: Floats) -> float:
    priced = np.flatnonzero(prices)
    return float(prices[priced] @ packing.capacity[priced])


def first_duals(packing: Packing) -> Duals:
    """A bound that needs no LP."""
    return Duals(*cover(packing, np.arange(len(packing.weight)), packing.weight))

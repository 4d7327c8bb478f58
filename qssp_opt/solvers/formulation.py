"""The paper's ILP as a Pyomo model."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from qssp_opt.problem.arrays import Floats, Ints
from qssp_opt.problem.instance import Instance, most_connections


def to_pyomo(instance: Instance, *, relax: bool = False) -> Any:
    """The ILP as a ConcreteModel, or with `relax` its LP relaxation.

    `x[k]` counts the connections on link k. `satellite_limit[i]`, `pair_limit[j]` and
    `station_limit[g]` exist for each limit that is finite and has links; nothing else bounds x,
    so they can be changed or dropped. `rate` is Σ w x, and `objective` maximises `scale * rate`.
    `scale` is 1 unless the weights are too small or too large for a solver.
    """
    upper = np.full(len(instance.weight), np.inf)
    return _build(instance, upper, relax, objective_scale(instance.weight), lambda: None)


def closed_model(
    instance: Instance,
    relax: bool = False,
    scale: float | None = None,
    checkpoint: Callable[[], None] = lambda: None,
) -> Any:
    """The model for solving as it stands, with each x's implied bound written out.

    Some readers take an integer with no bound for a binary. `checkpoint` is called often, and
    may raise to abandon a long build.
    """
    upper = most_connections(instance)
    scale = scale or objective_scale(instance.weight[upper > 0])
    return _build(instance, upper, relax, scale, checkpoint)


def objective_scale(weight: Floats) -> float:
    """A power of ten, so that a person can undo it by eye."""
    top = float(weight.max(initial=0))
    if top == 0 or 1e-2 <= top <= 1e9:
        return 1.0
    return 10.0 ** min(4 - math.floor(math.log10(top)), 308)


def _build(
    instance: Instance, upper: Floats, relax: bool, scale: float, checkpoint: Callable[[], None]
) -> Any:
    model = pyo.ConcreteModel(name="qssp")
    # Integer indices, since Pyomo's writers give "a-b" and "a b" one name.
    model.links = pyo.RangeSet(0, len(upper) - 1)
    domain = pyo.NonNegativeReals if relax else pyo.NonNegativeIntegers
    model.x = pyo.Var(model.links, domain=domain, initialize=0, dense=False)
    x = []
    for link, most in enumerate(upper.tolist()):
        checkpoint()
        x.append(model.x[link])
        if most < math.inf:
            x[-1].setub(int(most))
    weights = np.where(upper > 0, instance.weight, 0).tolist()
    rate = LinearExpression(linear_coefs=weights, linear_vars=x) if x else 0
    model.rate = pyo.Expression(expr=rate)
    model.scale = pyo.Param(initialize=scale)
    model.objective = pyo.Objective(expr=scale * model.rate, sense=pyo.maximize)
    for name, users, limits in (
        ("satellite_limit", instance.link_satellite[:, None], instance.transmitters),
        ("pair_limit", instance.link_pair[:, None], instance.pair_limits),
        ("station_limit", instance.link_stations, instance.receivers),
    ):
        rows = dict(_rows(users, limits))
        model.add_component(name, constraint := pyo.Constraint(list(rows)))
        for row, links in rows.items():
            checkpoint()
            load = LinearExpression([x[link] for link in links.tolist()])
            constraint[row] = load <= int(limits[row])
    return model


def _rows(users: Ints, limits: Floats) -> Iterator[tuple[int, Ints]]:
    """Each finite limit that has links, with those links."""
    links = np.argsort(users.ravel(), kind="stable") // users.shape[1]
    sizes = np.bincount(users.ravel(), minlength=len(limits))
    ends = np.cumsum(sizes)
    for row in np.flatnonzero((sizes > 0) & (limits < np.inf)).tolist():
        yield row, links[ends[row] - sizes[row] : ends[row]]

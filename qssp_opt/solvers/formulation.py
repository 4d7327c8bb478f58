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
    `station_limit[g]` exist for each limit that is finite and has links. `rate` is Σ w x, and
    `objective` maximises `scale * rate`; `scale` is 1 unless the weights are too small or too
    large for a solver.
    """
    return build_model(instance, relax, objective_scale(instance))


def objective_scale(instance: Instance) -> float:
    """A power of ten, so that a person can undo it by eye."""
    top = float(instance.weight[most_connections(instance) > 0].max(initial=0))
    if top == 0 or 1e-2 <= top <= 1e9:
        return 1.0
    return 10.0 ** min(4 - math.floor(math.log10(top)), 308)


def build_model(
    instance: Instance, relax: bool, scale: float, checkpoint: Callable[[], None] = lambda: None
) -> Any:
    """`checkpoint` is called often, and may raise to abandon a long build."""
    model = pyo.ConcreteModel(name="qssp")
    upper = most_connections(instance)
    # Integer indices, since Pyomo's writers give "a-b" and "a b" one name.
    model.links = pyo.RangeSet(0, len(upper) - 1)
    domain = pyo.NonNegativeReals if relax else pyo.NonNegativeIntegers
    model.x = pyo.Var(model.links, domain=domain, initialize=0, dense=False)
    x = []
    for link, most in enumerate(upper.tolist()):
        checkpoint()
        x.append(model.x[link])
        x[-1].setub(None if most == math.inf else int(most))
    weights = np.where(upper > 0, instance.weight, 0).tolist()
    model.rate = pyo.Expression(
        expr=LinearExpression(linear_coefs=weights, linear_vars=x) if x else 0
    )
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
            constraint[row] = LinearExpression([x[link] for link in links.tolist()]) <= int(
                limits[row]
            )
    return model


def _rows(users: Ints, limits: Floats) -> Iterator[tuple[int, Ints]]:
    """Each finite limit that has links, with those links."""
    links = np.argsort(users.ravel(), kind="stable") // users.shape[1]
    sizes = np.bincount(users.ravel(), minlength=len(limits))
    ends = np.cumsum(sizes)
    for row in np.flatnonzero((sizes > 0) & (limits < np.inf)).tolist():
        yield row, links[ends[row] - sizes[row] : ends[row]]

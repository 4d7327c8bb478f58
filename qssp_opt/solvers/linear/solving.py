"""`solve_model`: search within the limits, load the answer, and say what is proven."""

import math
import time
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import ProductExpression

from qssp_opt.problem.arrays import Floats
from qssp_opt.problem.feasibility import connections_of
from qssp_opt.problem.solution import OF_A_MODEL, PROVEN_GAP, Connection, Solution, Status
from qssp_opt.solvers.dispatch import check_limits
from qssp_opt.solvers.formulation import instance_of
from qssp_opt.solvers.linear import engine, refusals
from qssp_opt.solvers.linear.compiling import Compiled, compiled
from qssp_opt.solvers.linear.program import SLACK
from qssp_opt.solvers.linear.scaling import scaled
from qssp_opt.solvers.linear.state import State
from qssp_opt.solvers.search import Job, Progress, deadline_after


def solve_model(
    model: Any,
    *,
    time_limit: float | None = None,
    gap: float = 0.0,
    progress: Progress | None = None,
) -> Solution:
    """Solve a linear Pyomo model, and load the answer into its variables.

    It is quick on models that began as `to_pyomo` or `horizon_to_pyomo`, with any constraints,
    variables or objective added, changed or removed.

    The solution's `objective` is the model's, and `bound` is a value that no answer passes: from
    above for a maximum, and from below for a minimum. `connections` is filled for a model of one
    slot whose x is whole. `time_limit`, `gap`, `progress` and Ctrl-C work as in `solve`. If the
    search stops before it has any answer, the objective is NaN and the model is left as it was.

    Raises InputError for a model that is not linear, is infeasible or is unbounded. The message
    names the constraints or variables that make it so.
    """
    check_limits(time_limit, gap)
    started, deadline = time.perf_counter(), deadline_after(time_limit)
    try:
        source = compiled(model)
        program, unit = scaled(source.program)
        state = State(
            program=program, constant=source.sense * source.constant, deadline=deadline, gap=gap
        )
        engine.start(state)
        before = np.array([variable.value for variable in source.variables], dtype=float)
        if (given := np.nan_to_num(before / unit)).any():
            state.offer(program.settled(given))
    except KeyboardInterrupt:
        Job().interrupt()  # which passes it on, inside a user's method
        return _solution("interrupted", math.nan, None, (), started)
    factor = source.sense / _own_scale(model, source.objective)

    def shown(objective: float, bound: float | None) -> tuple[float, float | None]:
        return (
            factor * objective + 0.0 if math.isfinite(objective) else math.nan,
            factor * bound + 0.0 if bound is not None and math.isfinite(bound) else None,
        )

    refusal = refusals.Refusal(source)
    state.run(refusal.search, progress and (lambda *now: progress(*shown(*now))))
    state.close()
    refusal.raise_if_found()
    if state.bound < state.objective - SLACK * state.size:
        raise RuntimeError(f"the bound and the answer contradict each other: {state.results()}")
    objective, bound = state.results()
    connections: tuple[Connection, ...] = ()
    if state.x is not None:
        _load(source, state.x * unit, before)
        connections = _connections(model)
    return _solution(_status(state), *shown(objective, max(objective, bound)), connections, started)


def _solution(
    status: Status,
    objective: float,
    bound: float | None,
    connections: tuple[Connection, ...],
    started: float,
) -> Solution:
    return Solution(
        method=OF_A_MODEL,
        status=status,
        objective=objective,
        bound=bound,
        connections=connections,
        seconds=time.perf_counter() - started,
    )


def _status(state: State) -> Status:
    if state.interrupted:
        return "interrupted"
    if state.x is not None and state.reached(PROVEN_GAP):
        return "optimal"
    if state.timed_out:
        return "time_limit"
    return "bound" if state.x is None else "feasible"


def _own_scale(model: Any, objective: Any) -> float:
    """The factor that `to_pyomo` put on the rate, while that is still the objective."""
    expression, rate = objective.expr, model.component("rate")
    if type(expression) is ProductExpression and expression.args[1] is rate:
        scale = model.component("scale")
        if scale is not None and pyo.value(expression.args[0]) == pyo.value(scale):
            return float(pyo.value(scale))
    return 1.0


def _load(source: Compiled, x: Floats, before: Floats) -> None:
    for at in np.flatnonzero(before != x).tolist():
        value = int(x[at]) if source.program.whole[at] else float(x[at])
        source.variables[at].set_value(value, skip_validation=True)


def _connections(model: Any) -> tuple[Connection, ...]:
    if (instance := instance_of(model)) is None:
        return ()
    counts = np.array([x.value or 0 for x in model.x._data.values()], dtype=float)
    whole = np.rint(counts)
    if len(counts) != len(instance.weight) or (np.abs(counts - whole.clip(min=0)) > SLACK).any():
        return ()
    links = np.flatnonzero(whole)
    return connections_of(instance, links, whole[links])

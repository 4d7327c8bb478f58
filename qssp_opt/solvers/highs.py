"""The few ways in which the solvers call highspy."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from qssp_opt.problem.arrays import Floats, Ints
from qssp_opt.problem.solution import PROVEN_GAP
from qssp_opt.solvers.search import Search

NO_INDEX = np.zeros(0, dtype=np.int32)
NO_VALUE = np.zeros(0)


@dataclass(frozen=True)
class Model:
    """Maximise cost·x, with 0 ≤ x ≤ upper and a column-wise sparse matrix times x ≤ limit."""

    cost: Floats
    upper: Floats
    limit: Floats
    starts: Ints
    index: Ints
    value: Floats
    whole: Ints | None = None  # the integer columns of a MIP, if not all


@dataclass
class Result:
    x: Floats | None = None
    bound: float = math.inf


def maximiser(**options: object) -> Any:
    highs = highspy.Highs()
    set_options(highs, output_flag=False, threads=1, **options)
    highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    return highs


def set_options(highs: Any, **options: object) -> None:
    for name, value in options.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise RuntimeError(f"HiGHS refused the option {name} = {value!r}")


def add_empty_rows(highs: Any, limit: Floats) -> None:
    size = len(limit)
    highs.addRows(
        size, np.full(size, -np.inf), limit, 0, np.zeros(size, np.int32), NO_INDEX, NO_VALUE
    )


def run(highs: Any, search: Search) -> bool:
    """Whether HiGHS reached its optimum in the time left."""
    if search.deadline < math.inf:
        # The limit counts every run of this object.
        set_options(highs, time_limit=highs.getRunTime() + search.seconds_left)
    highs.run()
    status = highs.getModelStatus()
    search.timed_out |= status == highspy.HighsModelStatus.kTimeLimit
    return bool(status == highspy.HighsModelStatus.kOptimal)


def loaded(model: Model, **options: object) -> Any:
    highs = maximiser(**options)
    add_empty_rows(highs, model.limit)
    size = len(model.cost)
    matrix = len(model.index), model.starts[:size], model.index, model.value
    highs.addCols(size, model.cost, np.zeros(size), model.upper, *matrix)
    return highs


def solve_lp(model: Model, search: Search) -> Result:
    highs = loaded(model)
    for event in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt):
        event.subscribe(lambda call: call.interrupt(search.interrupted))
    return Result(bound=highs.getObjectiveValue()) if run(highs, search) else Result()


def solve_mip(
    model: Model,
    search: Search,
    start: Floats | None = None,
    report: Callable[[Result], None] = lambda _: None,
    **options: object,
) -> Result:
    """The best x and bound when HiGHS ends. `report` hears of each better one on the way."""
    gap = options.pop("mip_rel_gap", search.gap)
    highs = loaded(model, mip_rel_gap=gap, **{"mip_abs_gap": 0.0} | options)
    size = len(model.cost)
    whole = np.arange(size) if model.whole is None else model.whole
    highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), dtype=np.uint8))

    def poll(call: Any) -> None:
        report(Result(bound=_bound(call.data_out.mip_dual_bound)))
        call.interrupt(search.finished)

    highs.cbMipInterrupt.subscribe(poll)
    highs.cbMipImprovingSolution.subscribe(
        lambda call: report(Result(np.array(call.data_out.mip_solution)))
    )
    result = Result(start)
    for tolerance in (1e-6, 1e-9):
        set_options(highs, mip_feasibility_tolerance=tolerance)
        if result.x is not None:
            highs.setSolution(size, np.arange(size), result.x)
        ended = run(highs, search)
        info = highs.getInfo()
        result.bound = _bound(info.mip_dual_bound) if ended or search.finished else math.inf
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            break
        result.x = np.rint(highs.getSolution().col_value)
        # HiGHS takes 0.9999991 for whole. If that shows in the value, ask again more strictly.
        drift = abs(info.objective_function_value - model.cost @ result.x)
        if not ended or drift <= PROVEN_GAP / 10 * info.objective_function_value:
            break
        highs.clearSolver()
    report(result)
    return result


def _bound(value: float) -> float:
    """Before it has a bound, HiGHS may report 0 or an infinity of either sign."""
    return value if value > 0 else math.inf

"""`ilp` and `lp`: the whole Pyomo model, solved by HiGHS or by any solver that Pyomo knows."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler

from qssp_opt.problem.arrays import Floats
from qssp_opt.problem.instance import Instance
from qssp_opt.solvers import highs, other_solvers
from qssp_opt.solvers.formulation import closed_model
from qssp_opt.solvers.packing import NO_COLUMNS, Schedule, weight_scale
from qssp_opt.solvers.search import Progress, Search, deadline_after


class _Stopped(Exception):
    pass


def ilp(instance: Instance, search: Search) -> None:
    _solve(instance, search, relax=False)


def lp(instance: Instance, search: Search) -> None:
    _solve(instance, search, relax=True)


def _solve(instance: Instance, search: Search, relax: bool) -> None:
    packing = search.packing

    def checkpoint() -> None:
        if search.stopped:
            raise _Stopped

    def report(result: highs.Result) -> None:
        if result.x is not None and not relax:
            search.offer(Schedule.of(result.x[packing.links]))
        search.tighten(result.bound / packing.scale)

    try:
        model = closed_model(instance, relax, packing.scale, checkpoint)
    except _Stopped:
        return
    if search.solver != "highs":
        report(other_solvers.solve(model, search, relax))
        return
    matrix, variables = compile_model(model)
    position = np.array([variable.index() for variable in variables])

    def by_link(x: Floats | None) -> Floats | None:
        return None if x is None else np.bincount(position, x, len(instance.weight)).astype(float)

    if search.stopped:
        return
    if relax:
        report(highs.solve_lp(matrix, search))
    else:
        highs.solve_mip(
            matrix, search, report=lambda r: report(highs.Result(by_link(r.x), r.bound))
        )


def compile_model(model: Any) -> tuple[highs.Model, list[Any]]:
    """A Pyomo model's matrix, and its variables in column order.

    Pyomo's own HiGHS interface swallows Ctrl-C and holds standard output while it runs, so the
    matrix goes to highspy from here.
    """
    form = LinearStandardFormCompiler().write(model, set_sense=pyo.maximize)
    upper = np.array([math.inf if v.ub is None else v.ub for v in form.columns], dtype=float)
    cost, matrix = form.c.toarray()[0].astype(float), form.A
    limit = np.array(form.rhs, dtype=float)
    whole = np.flatnonzero([variable.is_integer() for variable in form.columns])
    entries = matrix.indptr, matrix.indices, matrix.data
    return highs.Model(cost, upper, limit, *entries, whole), form.columns


def maximise(model: Any, time_limit: float | None, progress: Progress) -> tuple[float, float]:
    """The best value found, and a bound, for a model whose optimum is whole in every variable."""
    matrix, _ = compile_model(model)
    scale = weight_scale(matrix.cost)
    best, bound = 0.0, math.inf

    def report(result: highs.Result) -> None:
        nonlocal best, bound
        bound = min(bound, result.bound / scale)
        if result.x is not None:
            best = max(best, float(matrix.cost @ np.rint(result.x)))

    def work(search: Search) -> None:
        highs.solve_mip(replace(matrix, cost=scale * matrix.cost), search, report=report)

    search = Search(NO_COLUMNS, deadline_after(time_limit))
    search.run(work, progress)
    if search.interrupted:
        raise KeyboardInterrupt
    return best, bound

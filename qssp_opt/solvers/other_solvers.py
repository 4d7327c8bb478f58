"""Run a model in a solver other than HiGHS, through Pyomo's SolverFactory."""

import logging
import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from qssp_opt.files.errors import InputError, suggest
from qssp_opt.solvers.highs import Result
from qssp_opt.solvers.search import Search

log = logging.getLogger(__name__)

# Each solver's names for the relative gap and the time limit. Pyomo passes unknown names unseen.
_OPTIONS = {
    "cbc": ("ratioGap", "seconds"),
    "glpk": ("mipgap", "tmlim"),
    "gurobi": ("MIPGap", "TimeLimit"),
    "cplex": ("mip_tolerances_mipgap", "timelimit"),
    "xpress": ("miprelstop", "maxtime"),
    "scip": ("limits/gap", "limits/time"),
    "highs": ("mip_rel_gap", "time_limit"),
}
_HANDOVER_SECONDS = 0.3


def find_solver(name: str) -> Any:
    known = [str(each) for each in pyo.SolverFactory if not each.startswith("_")]
    with LoggingIntercept(module="pyomo", level=logging.ERROR):
        try:
            solver = pyo.SolverFactory(name)
            if solver.available(exception_flag=False):
                return solver
        except Exception:  # each interface fails in its own way when its solver is missing
            pass
    if name in known:
        raise InputError(f"the solver {name!r} is not installed; install it, or use highs")
    raise InputError(f"Pyomo knows no solver {name!r}; {suggest(name, known)}")


def solve(model: Any, search: Search, relax: bool) -> Result:
    solver = find_solver(search.solver)
    names = next((_OPTIONS[part] for part in search.solver.split("_") if part in _OPTIONS), None)
    if names:
        solver.options[names[0]] = search.gap
        if search.deadline < math.inf:
            solver.options[names[1]] = max(1, int(search.seconds_left - _HANDOVER_SECONDS))
    with LoggingIntercept(module="pyomo", level=logging.ERROR):
        try:
            results = solver.solve(model, load_solutions=False)
            if found := len(results.solution) > 0:
                model.solutions.load_from(results)
        except Exception as error:
            cause = str(error).strip().partition("\n")[0]
            raise InputError(f"the solver {search.solver!r} failed ({cause}); try highs") from None
    ended = results.solver.termination_condition
    search.timed_out |= search.deadline < math.inf and ended != pyo.TerminationCondition.optimal
    result = Result(np.array([v.value or 0.0 for v in model.x.values()]) if found else None)
    # Solvers report their bounds through Pyomo with unreliable signs and few digits, so a bound is
    # taken only from a finished run, whose gap was set here.
    if found and ended == pyo.TerminationCondition.optimal:
        if relax:
            result.bound = pyo.value(model.objective)
        elif names and search.gap < 1:
            for variable in model.x.values():
                variable.value = round(variable.value or 0)
            result.bound = pyo.value(model.objective) / (1 - search.gap)
        else:
            log.warning("the gap of %r cannot be set, so its optimum is not proven", search.solver)
    return result

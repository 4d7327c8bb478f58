"""From a Pyomo model to a program."""

import math
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import BlockData
from scipy.sparse import csr_array

from qssp_opt.files.errors import InputError, listed, quote
from qssp_opt.problem.arrays import Bools, Floats, Ints
from qssp_opt.solvers.linear import program as kinds
from qssp_opt.solvers.linear.program import Program
from qssp_opt.solvers.linear.terms import Terms, evaluating

_KINDS = {
    "satellite_limit": kinds.SATELLITE,
    "station_limit": kinds.STATION,
    "pair_limit": kinds.PAIR,
}
_UNDERSTOOD = {pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix}


@dataclass(frozen=True)
class Compiled:
    program: Program
    variables: list[Any]  # by column. Fixed ones have none
    constraints: list[Any]  # by row
    objective: Any
    sense: int  # the model's objective is sense × cost·x + constant
    constant: float


def compiled(model: Any) -> Compiled:
    with PauseGC():  # each collection would walk the whole model
        objective = _objective_of(model)
        constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        terms, sides = Terms(), []
        for constraint in constraints:
            with evaluating(constraint):
                least, body, most = constraint.to_bounded_expression(evaluate_bounds=True)
                terms.add(constraint, body)
            sides.append(_interval(least, most))
        with evaluating(objective):
            terms.add(objective, objective.expr)
        matrix, constants, variables = _matrix(terms)
        _require_finite(matrix, constants, [*constraints, objective])
        lower, upper, whole = _domains(variables)
    least, most = np.array(sides, dtype=float).reshape(-1, 2).T - constants[:-1]
    sense = 1 if objective.sense == pyo.maximize else -1
    kind = [_KINDS.get(row.parent_component().local_name, kinds.OTHER) for row in constraints]
    program = Program(
        cost=sense * matrix[[-1]].toarray()[0],
        lower=lower,
        upper=upper,
        whole=whole,
        is_link=_links(variables),
        matrix=matrix[:-1],
        least=least,
        most=most,
        kind=np.array(kind, dtype=np.intp),
    )
    return Compiled(program, variables, constraints, objective, sense, float(constants[-1]))


def _matrix(terms: Terms) -> tuple[Any, Floats, list[Any]]:
    """A row and a constant for each expression, and the variables that are not fixed."""
    # Columns go in order of first use, and not of address, so that a solve can be repeated.
    first, which = distinct(terms.variables)
    order = np.argsort(first)
    variables = [terms.variables[at] for at in first[order].tolist()]
    entries = np.array(terms.factors, dtype=float), np.argsort(order)[which], terms.ends
    matrix = csr_array(entries, shape=(len(terms.constants), len(variables)))
    matrix.sum_duplicates()
    constants = np.array(terms.constants)
    fixed = np.fromiter(map(attrgetter("fixed"), variables), bool, len(variables))
    if fixed.any():
        constants += matrix[:, fixed] @ np.array([_fixed_at(v) for v in variables if v.fixed])
        matrix, variables = matrix[:, ~fixed], [v for v in variables if not v.fixed]
    matrix.eliminate_zeros()
    return matrix, constants, variables


def distinct(things: list[Any]) -> tuple[Ints, Ints]:
    """Where each different object first stands, and which of those each one is."""
    addresses = np.fromiter(map(id, things), np.int64, len(things))
    _, first, which = np.unique(addresses, return_index=True, return_inverse=True)
    return first, which


def _objective_of(model: Any) -> Any:
    if not isinstance(model, BlockData) or not model.is_constructed():
        raise InputError(
            f"a {type(model).__name__} is not a concrete Pyomo model; "
            "make one with to_pyomo(instance)"
        )
    for kind in model.collect_ctypes(active=True) - _UNDERSTOOD:
        if hasattr(kind, "deactivate"):  # sets, variables and parameters constrain nothing
            for component in model.component_data_objects(kind, active=True):
                raise InputError(
                    f"{quote(component.name)} is a {kind.__name__}, which is not a linear "
                    "constraint; transform it into linear ones first, or deactivate it"
                )
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        names = f" ({listed(objective.name for objective in objectives)})" if objectives else ""
        raise InputError(
            f"the model has {len(objectives)} active objectives{names}; leave just one active, "
            "as with model.objective.deactivate()"
        )
    return objectives[0]


def _interval(low: float | None, high: float | None) -> tuple[float, float]:
    return -math.inf if low is None else low, math.inf if high is None else high


def _fixed_at(variable: Any) -> float:
    if variable.value is None:
        raise InputError(f"{quote(variable.name)} is fixed, but has no value; give it one")
    return float(variable.value)


def _require_finite(matrix: Any, constants: Floats, owners: list[Any]) -> None:
    wrong = ~np.isfinite(constants)
    entries = np.flatnonzero(~np.isfinite(matrix.data))
    wrong[np.searchsorted(matrix.indptr, entries, "right") - 1] = True
    if wrong.any():
        name = quote(owners[wrong.argmax()].name)
        raise InputError(f"{name} holds NaN or infinity; give finite numbers")


def _domains(variables: list[Any]) -> tuple[Floats, Floats, Bools]:
    """Each variable's lower and upper bound, and whether it is whole."""
    # `bounds` is slow, and most variables share a domain and state no bounds of their own.
    stated = (map(id, map(attrgetter(name), variables)) for name in ("_domain", "_lb", "_ub"))
    keys = list(zip(*stated, strict=True))
    examples = dict(zip(keys, variables, strict=True))
    facts = np.array([_domain(variable) for variable in examples.values()]).reshape(-1, 3)
    number = {key: at for at, key in enumerate(examples)}
    lower, upper, whole = facts[np.fromiter(map(number.__getitem__, keys), np.intp, len(keys))].T
    return lower.copy(), upper.copy(), whole > 0


def _domain(variable: Any) -> tuple[float, float, bool]:
    whole = variable.is_integer()
    if not whole and not variable.is_continuous():
        raise InputError(
            f"the domain of {quote(variable.name)} is neither whole numbers nor an interval; "
            "use one of those, with constraints"
        )
    with evaluating(variable):
        lower, upper = _interval(*variable.bounds)
    if whole:
        return np.ceil(lower - kinds.SLACK), np.floor(upper + kinds.SLACK), True
    return lower, upper, False


def _links(variables: list[Any]) -> Bools:
    first, which = distinct(list(map(attrgetter("_component"), variables)))
    named = [variables[at].parent_component().local_name == "x" for at in first.tolist()]
    return np.array(named, dtype=bool)[which]

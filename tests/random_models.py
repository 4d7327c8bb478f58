"""Seeded changes of every kind to our Pyomo models, and plain HiGHS to judge them by."""

import random

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition
from support import random_instance

import qssp_opt as qssp

SIZES = [(2, 3, 4), (4, 5, 9), (4, 5, 9), (6, 7, 40), (12, 9, 150), (25, 13, 400)]
FAMILIES = ("satellite_limit", "station_limit", "pair_limit")


def random_model(seed):
    rng = random.Random(seed)
    size, weights = rng.choice(SIZES), rng.choice(["uniform", "uniform", "ties", "near-ties"])
    limits = rng.choice([{}, {"transmitters": 1, "receivers": 1}, {"receivers": 3}])
    instance = random_instance(seed, *size, weights, **limits)
    if rng.random() < 0.2 and size[2] < 100:
        later = instance.replace(weight=instance.weight[::-1])
        model = qssp.horizon_to_pyomo([instance, later, instance], rng.choice([0, 0.25, 1]))
    else:
        model = qssp.to_pyomo(instance, relax=rng.random() < 0.1)
    model.own = pyo.ConstraintList()
    model.y = pyo.VarList()
    for change in rng.choices(CHANGES, k=rng.randint(1, 5)):
        change(model, rng)
    return model


def _variables(model):
    return list(model.component_data_objects(pyo.Var))


def _limits(model):
    rows = model.component_data_objects(pyo.Constraint, active=True)
    return [row for row in rows if row.parent_component().local_name in FAMILIES]


def _some(rng, things):
    most = rng.choice([2, 5, len(things)])
    return rng.sample(things, min(len(things), rng.randint(1, max(most, 1))))


def _sum(rng, variables):
    draw = rng.choice(
        [lambda: 1, lambda: rng.randint(-3, 3) or 1, lambda: round(rng.uniform(-1, 2), 2) or 1]
    )
    return sum(draw() * variable for variable in variables)


def add_row(model, rng):
    total = _sum(rng, _some(rng, _variables(model)))
    side = rng.choice([0, 1, 1, 2, 3, -1, 2.5, 7])
    senses = [total <= side, total <= side, total >= side, total == side]
    model.own.add(rng.choice([*senses, (side - 1, total, side + 1)]))


def add_variable(model, rng):
    others = _some(rng, _variables(model))
    y = model.y.add()
    y.domain = rng.choice([pyo.Binary, pyo.Integers, pyo.Reals, pyo.NonNegativeReals])
    y.setlb(rng.choice([None, 0, -2, 1]))
    y.setub(rng.choice([None, 1, 3.5, 4]))
    total = _sum(rng, others)
    model.own.add(rng.choice([y <= total, y >= total, y == total, total <= 3 * y, y <= others[0]]))
    model.objective.expr += rng.choice([0, 1, -1, 0.3, -0.3]) * y


def add_gates(model, rng):
    gates = []
    for limit in _some(rng, _limits(model)):
        gates.append(model.y.add())
        gates[-1].domain = pyo.Binary
        model.own.add(limit.body <= rng.choice([1, 1, 2]) * gates[-1])
    if gates:
        model.own.add(sum(gates) <= len(gates) // 2)


def share_extras(model, rng):
    extras = []
    for limit in _some(rng, _limits(model)):
        extras.append(model.y.add())
        extras[-1].domain = rng.choice([pyo.NonNegativeIntegers] * 3 + [pyo.NonNegativeReals])
        limit.set_value(limit.body - extras[-1] <= (limit.ub or 0))
    if extras:
        model.own.add(sum(extras) <= rng.randint(1, 3))


def change_limits(model, rng):
    for limit in _some(rng, _limits(model)):
        most = (limit.ub or 0) + rng.choice([1, 1, 2, 0.5, 0])
        limit.set_value(
            rng.choice([limit.body <= most] * 12 + [limit.body == 1, 2 * limit.body <= most])
        )


def drop_limits(model, rng):
    for limit in _some(rng, _limits(model)):
        limit.deactivate()


def fix_variables(model, rng):
    for variable in _some(rng, _variables(model))[:6]:
        variable.fix(rng.choice([0, 0, 1]), skip_validation=True)


def change_domains(model, rng):
    for variable in _some(rng, _variables(model))[:6]:
        variable.domain = rng.choice([pyo.Integers, pyo.Reals, pyo.Binary])
        variable.setlb(rng.choice([0, 0, -1, 1]))


def change_objective(model, rng):
    other = _sum(rng, _some(rng, _variables(model))) + rng.choice([0, 0, 5, -2.5])
    model.objective.expr = rng.choice([other, other + model.objective.expr, -model.objective.expr])
    model.objective.sense = rng.choice([pyo.maximize, pyo.minimize])


CHANGES = [
    *(add_row, add_row, add_variable, add_gates, share_extras, change_limits),
    *(drop_limits, fix_variables, change_domains, change_objective),
]


def plain_highs(model):
    """The optimum, "infeasible" or "unbounded", through Pyomo's own interface."""

    def run():
        options = {"mip_rel_gap": 0, "mip_abs_gap": 0, "presolve": "off"}
        return SolverFactory("highs").solve(
            model,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            solver_options=options,
        )

    model = model.clone()
    model.idle = pyo.Var(bounds=(0, 0))  # HiGHS does not look at a model with no variables
    model.objective.expr += model.idle
    result = run()
    if result.termination_condition == TerminationCondition.convergenceCriteriaSatisfied:
        return result.incumbent_objective
    model.objective.expr = model.idle
    verdicts = {
        TerminationCondition.provenInfeasible: "infeasible",
        TerminationCondition.convergenceCriteriaSatisfied: "unbounded",
    }
    return verdicts[run().termination_condition]


def broken(model):
    """The constraints and variables that the loaded values do not keep, by Pyomo's arithmetic."""
    rows = model.component_data_objects(pyo.Constraint, active=True)
    faults = [row.name for row in rows if row.slack() < -2e-7]
    for variable in _variables(model):
        if not variable.fixed and variable.value is not None and not variable.stale:
            low, high = variable.bounds
            outside = (low is not None and variable.value < low) or (
                high is not None and variable.value > high
            )
            if outside or (variable.is_integer() and variable.value % 1):
                faults.append(variable.name)
    return faults

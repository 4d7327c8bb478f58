"""solve_model beside Pyomo with HiGHS, from a user's model in hand to the answer."""

import statistics

import common
import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

import qssp_opt as qssp

CAP = 30  # HiGHS is stopped at this many times our time, or after a minute if that is longer


def far_apart(model, instance):
    longitude = instance.station_coordinates[instance.link_stations, 1]
    span = np.abs((longitude[:, 0] - longitude[:, 1] + 180) % 360 - 180)
    far = sum(model.x[k] for k in np.flatnonzero(span > 12).tolist())
    model.own = pyo.Constraint(expr=far >= len(instance.stations) // 10)


def mean_fidelity(model, instance):
    margins = (instance.fidelity - 0.935).tolist()
    model.own = pyo.Constraint(expr=sum(m * model.x[k] for k, m in enumerate(margins)) >= 0)


def few_connections(model, instance):
    model.own = pyo.Constraint(expr=sum(model.x.values()) <= len(instance.stations) // 5)


def placed_receivers(model, instance):
    model.extra = pyo.Var(list(model.station_limit), domain=pyo.NonNegativeIntegers)
    model.own = pyo.Constraint(expr=sum(model.extra.values()) <= len(instance.stations) // 10)
    for station, limit in model.station_limit.items():
        limit.set_value(limit.body <= limit.upper + model.extra[station])


CHANGES = {
    "A tenth as many connections as cities span over 12°": far_apart,
    "Mean fidelity at least 0.935": mean_fidelity,
    "At most a fifth as many connections as cities": few_connections,
    "A tenth more receivers, placed by the model": placed_receivers,
}


def changed(instance, change):
    change(model := qssp.to_pyomo(instance), instance)
    return model


def plain(model, seconds):
    """Its best value, and whether that is proven."""
    result = SolverFactory("highs").solve(
        model,
        time_limit=seconds,
        rel_gap=1e-9,
        threads=1,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    return result.incumbent_objective, result.solution_status.name == "optimal"


def compare(instance, name, change):
    models = [changed(instance, change) for _ in range(4)]
    runs = [common.timed(lambda model=model: qssp.solve_model(model)) for model in models[:3]]
    ours, solution = statistics.median(seconds for seconds, _ in runs), runs[0][1]
    if solution.status != "optimal":
        raise SystemExit(f"{name}: {solution}")
    theirs, (value, proven) = common.timed(lambda: plain(models[3], max(60, CAP * ours)))
    if proven:
        common.require_equal(solution.objective, value, name)
    elif value and value > solution.bound * (1 + 1e-9):
        raise SystemExit(f"{name}: HiGHS found {value}, above our bound of {solution.bound}")
    mark = "" if proven else "≥ "
    figures = f"{ours:.2f}", f"{mark}{theirs:.1f}", f"{mark}{theirs / ours:.0f}"
    common.row(len(instance.stations), name, f"{solution.objective:,.0f}", *figures)
    return theirs / ours


def main():
    given = common.arguments(
        __doc__,
        cities={"type": int, "nargs": "+", "default": [100, 400]},
        hours={"type": int, "nargs": "+", "default": [0]},
    )
    file, day = next(iter(common.DAYS.items()))
    common.header("Cities", "Change", "Optimum", "Ours, s", "HiGHS, s", "Ratio")
    for cities in given.cities:
        builder = qssp.SlotBuilder(common.network(given.orbits / file, cities))
        slots = [builder.build(f"{day}T{hour:02}:00Z") for hour in given.hours]
        ratios = [compare(slot, *entry) for slot in slots for entry in CHANGES.items()]
        common.row(cities, "Geometric mean", "", "", "", f"{statistics.geometric_mean(ratios):.0f}")


if __name__ == "__main__":
    main()

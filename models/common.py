"""What the example models share: their slots, solving, and reading a schedule back."""

import sys
from datetime import timedelta

import pyomo.environ as pyo

import qssp_opt as qssp


def slots(count, minutes_apart=1):
    """The instance files on the command line, or else slots of 100 cities."""
    if sys.argv[1:]:
        given = [qssp.read(path) for path in sys.argv[1:]]
        return given * count if len(given) == 1 else given
    builder = qssp.SlotBuilder(qssp.Network(stations="cities:100"))
    step = timedelta(minutes=minutes_apart)
    return [builder.build(builder.epoch + t * step) for t in range(count)]


def solve(model, **limits):
    """Load the best answer into the model, and say how good it is."""
    solution = qssp.solve_model(model, **limits)
    print(f"{solution.status} in {solution.seconds:.2f} s, with a gap of {solution.gap:.2%}")
    return model


def print_schedule(instance, model, most=5):
    chosen = [(link, round(x.value)) for link, x in model.x.items() if round(x.value)]
    for link, count in chosen[:most]:
        satellite, first, second = instance.link(link)
        print(f"  {satellite}: {first} - {second} x {count}")
    print(f"  {len(chosen)} links in all, with the rate {pyo.value(model.rate):,.6g}")

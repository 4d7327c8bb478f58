"""What the example models share: solving, and reading a schedule back."""

import sys
from pathlib import Path

import pyomo.environ as pyo

import qssp_opt as qssp


def instance_from_command_line():
    default = Path(__file__).parents[1] / "instances" / "teaching" / "four-cities.json"
    return qssp.read(sys.argv[1] if len(sys.argv) > 1 else default)


def solve(model):
    """The optimum. HiGHS would otherwise stop within 0.01% of it."""
    result = pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0})
    pyo.assert_optimal_termination(result)
    return model


def print_schedule(instance, model):
    for link, x in model.x.items():
        if count := round(x.value):
            satellite, first, second = instance.link(link)
            print(f"  {satellite}: {first} - {second} x {count}")
    print(f"  rate {pyo.value(model.rate):,.6g}")

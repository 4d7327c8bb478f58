"""Max-min fairness over a few slots. Run: python max_min.py [INSTANCE]"""

from collections import defaultdict

import common
import pyomo.environ as pyo

import qssp_opt as qssp


def build(instances):
    """Raise the worst-off pair. One slot can rarely serve every pair, so take several."""
    model = qssp.horizon_to_pyomo(instances, switch_share=0)
    delivered = defaultdict(int)
    for t, instance in enumerate(instances):
        for link, x in model.slot[t].x.items():
            _, *stations = instance.link(link)
            delivered[frozenset(stations)] += float(instance.weight[link]) * x

    model.worst = pyo.Var(domain=pyo.NonNegativeReals)
    model.floor = pyo.ConstraintList()
    for total in delivered.values():
        model.floor.add(model.worst <= model.scale * total)
    model.objective.expr = model.worst
    return model


def solve(model):
    """First the best floor, then the most rate that keeps it."""
    common.solve(model)
    model.worst.setlb(model.worst.value * (1 - 1e-7))
    model.objective.expr = model.scale * model.rate
    return common.solve(model)


if __name__ == "__main__":
    instance = common.instance_from_command_line()
    model = solve(build([instance] * 3))
    for t, slot in model.slot.items():
        print(f"slot {t}")
        common.print_schedule(instance, slot)
    print(f"the worst pair gets {pyo.value(model.worst / model.scale):,.6g}")

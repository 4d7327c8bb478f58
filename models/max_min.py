"""Max-min fairness over a few slots. Run: python max_min.py [INSTANCE ...]"""

from collections import defaultdict

import common
import pyomo.environ as pyo

import qssp_opt as qssp


def build(instances, among=None):
    """Raise the worst-off pair, of all stations or `among` some.

    One slot can rarely serve every pair, so take several.
    """
    model = qssp.horizon_to_pyomo(instances, switch_share=0)
    delivered = defaultdict(int)
    for t, instance in enumerate(instances):
        for link, x in model.slot[t].x.items():
            _, *stations = instance.link(link)
            if among is None or set(stations) <= among:
                delivered[frozenset(stations)] += float(instance.weight[link]) * x

    model.worst = pyo.Var(domain=pyo.NonNegativeReals)
    model.floor = pyo.ConstraintList()
    for total in delivered.values():
        model.floor.add(model.worst <= model.scale * total)
    model.objective.expr = model.worst
    return model


def solve(model, gap=0):
    """First the best floor, then the most rate that keeps it, to within `gap`."""
    common.solve(model)
    model.worst.setlb(model.worst.value * (1 - 1e-7))
    model.objective.expr = model.scale * model.rate
    return common.solve(model, gap=gap)


if __name__ == "__main__":
    slots = common.slots(3)
    # A floor is far harder to prove than a sum: among ten stations it takes minutes.
    model = solve(build(slots, among=set(slots[0].stations[:4])), gap=0.02)
    worst, total = (pyo.value(v) / len(slots) for v in (model.worst / model.scale, model.rate))
    print(f"among the first four stations, the worst pair's mean rate is {worst:,.0f}")
    print(f"all pairs together get {total:,.0f}")

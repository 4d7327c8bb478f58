"""A switching cost, and a cap on handovers. Run: python handover.py [INSTANCE ...]"""

import common
import pyomo.environ as pyo

import qssp_opt as qssp


def build(instances, switch_share, most_handovers=None):
    # kept[t, k] is at most link k's count both in slot t and in the slot before. Every other
    # connection is new, and loses switch_share of its slot.
    model = qssp.horizon_to_pyomo(instances, switch_share)
    later = [x for t, slot in model.slot.items() if t for x in slot.x.values()]
    model.handovers = pyo.Expression(expr=sum(later) - sum(model.kept.values()))
    if most_handovers is not None and later:
        model.calm = pyo.Constraint(expr=model.handovers <= most_handovers)
    return model


if __name__ == "__main__":
    slots = common.slots(3)
    for cap in (None, 50):
        model = common.solve(build(slots, switch_share=0.25, most_handovers=cap))
        rate, handovers = pyo.value(model.rate) / len(slots), pyo.value(model.handovers)
        print(f"cap {cap}: {rate:,.0f} pairs/s reported, with {handovers:.0f} handovers")

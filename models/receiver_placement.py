"""Where should the next N receivers go? Run: python receiver_placement.py [INSTANCE ...]"""

import common
import pyomo.environ as pyo

import qssp_opt as qssp


def build(samples, budget):
    """`samples` are slots of one list of stations. All of them share the added receivers."""
    model = qssp.horizon_to_pyomo(samples, switch_share=0)
    model.extra = pyo.Var(samples[0].stations, domain=pyo.NonNegativeIntegers)
    model.budget = pyo.Constraint(expr=sum(model.extra.values()) <= budget)
    for t, instance in enumerate(samples):
        for g, limit in model.slot[t].station_limit.items():
            limit.set_value(limit.body <= limit.upper + model.extra[instance.stations[g]])
    return model


if __name__ == "__main__":
    samples = common.slots(6, minutes_apart=240)
    before = sum(qssp.solve(sample).objective for sample in samples)
    model = common.solve(build(samples, budget=10))
    for station, extra in model.extra.items():
        if round(extra.value):
            print(f"{station}: +{round(extra.value)}")
    print(f"the rate rises by {pyo.value(model.rate) / before - 1:.1%}")

"""The special case with no limit on receivers. Run: python free_receivers.py [INSTANCE]"""

import common

import qssp_opt as qssp


def build(instance):
    # What remains is a bipartite b-matching of satellites and pairs, whose LP optimum is whole.
    model = qssp.to_pyomo(instance, relax=True)
    model.station_limit.deactivate()
    return model


if __name__ == "__main__":
    instance = common.slots(1)[0]
    common.print_schedule(instance, common.solve(build(instance)))

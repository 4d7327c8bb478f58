"""The special case with satellites to spare. Run: python free_satellites.py [INSTANCE]"""

import common

import qssp_opt as qssp


def build(instance):
    # What remains is a b-matching of the stations. Their graph has odd cycles, so x must stay
    # integer: the LP would give 1.5 on a triangle.
    model = qssp.to_pyomo(instance)
    model.satellite_limit.deactivate()
    return model


if __name__ == "__main__":
    instance = common.slots(1)[0]
    common.print_schedule(instance, common.solve(build(instance)))

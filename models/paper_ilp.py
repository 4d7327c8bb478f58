"""The paper's ILP: maximise Σ w x within T, L and R. Run: python paper_ilp.py [INSTANCE]"""

import common

import qssp_opt as qssp


def build(instance):
    # x[k] counts the connections on link k. The paper's three families of limits are
    # satellite_limit[i], pair_limit[j] and station_limit[g]. Add your own to the model here.
    return qssp.to_pyomo(instance)


if __name__ == "__main__":
    instance = common.slots(1)[0]
    common.print_schedule(instance, common.solve(build(instance)))

"""`design orbits` beside known constellations, and `design receivers` beside Pyomo with HiGHS."""

import multiprocessing
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import common
import numpy as np
import pyomo.environ as pyo

import qssp_opt as qssp

PUBLISHED = (
    "walker:153.21:45/1/0:550+24.72:37/1/0:550+143.04:15/1/0:550+69.94:1/1/0:550+149.05:2/1/0:550"
)
KNOWN = {"Ashok and others": PUBLISHED, "The best of 36 single shells": "walker:36:100/5/1:550"}
START = datetime(2023, 5, 29, tzinfo=UTC)
SLOWER = 20  # the peer is stopped at this many times our seconds


def simulated(orbits, runs=10, slots=1000):
    """The mean optimum and its standard error by `simulate`, from runs of unlike spacing."""
    rng, means = np.random.default_rng(1), []
    for _ in range(runs):
        every = rng.uniform(0.9, 1) * 30 * 86400 / slots
        start = START + timedelta(seconds=rng.uniform(0, every))
        scenario = qssp.Scenario(
            orbits=orbits, start=start, every=every, slots=slots, methods=("exact",)
        )
        with tempfile.TemporaryDirectory() as folder:
            means.append(qssp.simulate(scenario, folder).table("slots").rate.mean() / 1e6)
    return np.mean(means), np.std(means, ddof=1) / np.sqrt(runs)


def orbits():
    flags = {"satellites": 100, "altitude": 550, "time_limit": 600, "jobs": 1}
    seconds, peak, found = common.command("design orbits", **flags)
    own = f"{found['value'] / 1e6:.2f} ± {found['standard_error'] / 1e6:.2f}"
    print(
        f"{found['orbits']} after {found['trials']} trials, {seconds:.0f} s, {peak:.2f} GB: {own}"
    )
    common.header("Constellation", "Million pairs/s", "The design gives")
    rated = {name: simulated(each) for name, each in ({"Ours": found["orbits"]} | KNOWN).items()}
    for name, (mean, error) in rated.items():
        common.row(name, f"{mean:.2f} ± {error:.2f}", f"{rated['Ours'][0] / mean:.3f}×")


def by_pyomo(network, found, cap, answers):
    """The same slots as one model, to the same gap on the gain."""
    began = time.perf_counter()
    sys.path.insert(0, str(Path(__file__).parents[1] / "models"))
    del sys.modules["common"]  # the models have one of their own
    from receiver_placement import build

    builder, every = qssp.SlotBuilder(network), timedelta(seconds=found["every"])
    slots = [builder.build(START + slot * every) for slot in range(found["slots"])]
    model = build(slots, found["budget"])
    gap = 0.005 * found["bound"] / (found["before"] + found["gain"])
    left = max(1, cap - (time.perf_counter() - began))
    result = pyo.SolverFactory("highs").solve(
        model, load_solutions=False, timelimit=left, options={"mip_rel_gap": gap, "threads": 1}
    )
    ends = result.problem.lower_bound, result.problem.upper_bound
    scale = pyo.value(model.scale) * found["slots"]
    gains = [np.nan if end is None else end / scale - found["before"] for end in ends]
    answers.put((pyo.check_optimal_termination(result), *gains))


def receivers(path, slots):
    flags = {"orbits": path, "start": START.isoformat(), "budget": 20, "slots": slots, "jobs": 1}
    seconds, peak, found = common.command("design receivers", **flags)
    context, cap = multiprocessing.get_context("spawn"), SLOWER * seconds
    answers = context.Queue()
    peer = context.Process(target=by_pyomo, args=(common.network(path), found, cap, answers))
    theirs, _ = common.timed(lambda: (peer.start(), peer.join(1.1 * cap)))
    peer.kill()
    done, gain, bound = (False, np.nan, np.nan) if answers.empty() else answers.get()
    if gain > found["bound"] * (1 + 1e-6) or bound < found["gain"] * (1 - 1e-6):
        raise SystemExit(f"HiGHS has the gain {gain} and the bound {bound}, against {found}")
    common.row(
        slots,
        f"{found['gain'] / 1e6:.2f}, {found['bound'] / 1e6:.2f}, {found['gap']:.2%}",
        f"{found['confirmed_gain'] / 1e6:.1f} ± {found['standard_error'] / 1e6:.1f}",
        f"{seconds:.1f} s, {peak:.2f} GB",
        f"{gain / 1e6:.2f}, {bound / 1e6:.2f}",
        f"{theirs / seconds:.1f}×" if done else f"over {SLOWER}×",
    )


if __name__ == "__main__":
    given = common.arguments(__doc__, only={"choices": ("orbits", "receivers")})
    if given.only != "orbits":
        common.header("Slots", "Gain, bound, gap", "On other slots", "Ours", "HiGHS's", "Ratio")
        receivers(given.orbits / "starlink-2023.tle", 48)
    if given.only != "receivers":
        orbits()

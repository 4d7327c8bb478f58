"""Independent oracles and random instances for the tests."""

import csv
import functools
import math
import os
import random
from pathlib import Path

import pytest

import qssp_opt as qssp

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "tests" / "samples"
EFFORT = int(os.environ.get("QSSP_EFFORT", "1"))

WEIGHTS = {
    "uniform": lambda rng: rng.uniform(0.1, 1),
    "ties": lambda rng: rng.choice([0, 1, 1, 1, 2]),
    "near-ties": lambda rng: 1e6 + rng.randint(0, 20),
    "twelve-orders": lambda rng: 10 ** rng.uniform(-6, 6),
    "tiny": lambda rng: rng.uniform(1, 2) * 1e-13,
    "huge": lambda rng: rng.uniform(1, 2) * 1e22,
}


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip("needs the reference data in ../shared, which is not part of the project")
    return path


def rows_of(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def small(name):
    return qssp.read(SAMPLES / "small" / f"{name}.json")


def close(value, rel=1e-9):
    return pytest.approx(value, rel=rel, abs=0)


def random_instance(seed, satellites=4, stations=5, links=9, weights=None, **fixed):
    """Mixed, zero and missing limits. `fixed` overrides transmitters, receivers or pair_limits."""
    rng = random.Random(seed)
    draw = WEIGHTS[weights or rng.choice(list(WEIGHTS))]
    pairs = [(a, b) for a in range(stations) for b in range(a)]
    candidates = [(s, pair) for s in range(satellites) for pair in pairs]
    chosen = rng.sample(candidates, min(links, len(candidates)))
    menus = [[1], [1, 2], [3], [0, 1, 1, 2, 3, None], [2, None]]
    limits = {}
    for key, size in (
        ("transmitters", satellites),
        ("receivers", stations),
        ("pair_limits", len(pairs)),
    ):
        menu = [fixed[key]] if key in fixed else rng.choice(menus)
        limits[key] = [rng.choice(menu) for _ in range(size)]
    for s, (a, b) in chosen:
        at = pairs.index((a, b))
        own = limits["transmitters"][s], limits["receivers"][a], limits["receivers"][b]
        if own == (None,) * 3 and limits["pair_limits"][at] is None:
            limits["pair_limits"][at] = 2
    return qssp.Instance(
        satellites=[f"S{s}" for s in range(satellites)],
        stations=[f"G{g}" for g in range(stations)],
        link_satellite=[s for s, _ in chosen],
        link_stations=[pair for _, pair in chosen],
        weight=[draw(rng) for _ in chosen],
        pairs=pairs,
        **limits,
    )


def resources(instance):
    """Every limit by name, and the four that each link uses."""
    limits = {("T", i): t for i, t in enumerate(instance.transmitters.tolist())}
    limits |= {("L", j): most for j, most in enumerate(instance.pair_limits.tolist())}
    limits |= {("R", g): r for g, r in enumerate(instance.receivers.tolist())}
    uses = [
        [("T", i), ("L", j), *(("R", g) for g in instance.pairs[j].tolist())]
        for i, j in zip(instance.link_satellite.tolist(), instance.link_pair.tolist(), strict=True)
    ]
    return limits, uses


def all_schedules(instance):
    """Every feasible tuple of counts."""
    left, uses = resources(instance)

    def extend(prefix):
        if len(prefix) == len(uses):
            yield prefix
            return
        used = uses[len(prefix)]
        most = min(left[key] for key in used)
        for count in range(1 if most == math.inf else int(most) + 1):
            for key in used:
                left[key] -= count
            yield from extend((*prefix, count))
            for key in used:
                left[key] += count

    return extend(())


def value_of(instance, counts):
    return math.fsum(w * x for w, x in zip(instance.weight.tolist(), counts, strict=True))


def enumerated_optimum(instance):
    return max(map(functools.partial(value_of, instance), all_schedules(instance)))


def counts_of(instance, solution):
    made = {(c.satellite, frozenset(c.stations)): c.count for c in solution.connections}
    links = map(instance.link, range(len(instance.weight)))
    return tuple(made.get((satellite, frozenset(ends)), 0) for satellite, *ends in links)


def assignment_instance(costs, size):
    """Three-index assignment as QSSP, and the M that turns its costs into weights."""
    big = size * max(costs) + 1
    triples = ((i, j, k) for i in range(size) for j in range(size) for k in range(size))
    links = [(i, f"A{j}", f"B{k}", big - c) for (i, j, k), c in zip(triples, costs, strict=True)]
    return qssp.Instance.from_links(links), big

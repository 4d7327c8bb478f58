"""`exact` beside four solvers on the whole model, on real Starlink slots. About an hour.

Every solve has a fresh process and the same gap. Its clock runs from the instance in memory to
the proven optimum. A peer is stopped at its cap, and a ratio that rests on a cap is marked ≥.
"""

import math
import multiprocessing
import statistics
from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import common
import peers

import qssp_opt as qssp

LIMITS = ((1, 1, 1), (1, 1, 5), (1, 5, 5), (4, 2, 3))


@dataclass
class Outcome:
    seconds: float
    objective: float = math.nan
    proven: bool = False
    peak_gb: float = math.nan


def exact(instance, _cap):
    solution = qssp.solve(instance)
    return solution.objective, solution.status == "optimal"


def child(solver, instance, cap, pipe):
    solver(qssp.Instance.from_links([("S", "A", "B", 1.0)]), 10.0)  # imports and first calls
    pipe.send("started")
    seconds, (objective, proven) = common.timed(lambda: solver(instance, cap))
    pipe.send(Outcome(seconds, objective, proven, common.peak_gb()))


def measure(solver, instance, cap):
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=child, args=(solver, instance, cap, theirs))
    process.start()
    theirs.close()
    ours.recv()
    outcome = ours.recv() if ours.poll(None if cap == math.inf else cap) else Outcome(cap)
    process.kill()
    process.join()
    return outcome


def plan(cities, limits, seconds):
    """The hours of the day to sample, and the peers' cap given the time of `exact`."""
    if cities == 100:
        return (2, 10, 18), 10.0
    if cities == 400:
        return (3, 15), (200 if limits == (1, 1, 1) else 30) * seconds
    return (6,), 10.0


def shown(outcome):
    return f"{outcome.seconds:.3g}" if outcome.proven else f"> {outcome.seconds:.3g}"


def compare(instance, label, cities, limits):
    ours = measure(exact, instance, math.inf)
    if not ours.proven:
        raise SystemExit(f"{label}: exact proved nothing")
    cap = plan(cities, limits, ours.seconds)[1]
    theirs = {name: measure(peer, instance, cap) for name, peer in peers.PEERS.items()}
    for name, outcome in theirs.items():
        if outcome.proven:
            # CP-SAT's whole-number costs are rounded to the gap, once for each connection.
            tolerance = 1e-7 if name == "CP-SAT" else 2e-9
            common.require_equal(ours.objective, outcome.objective, f"{label} {name}", tolerance)
    solved = [outcome.seconds for outcome in theirs.values() if outcome.proven]
    ratio = min(solved, default=cap) / ours.seconds
    cells = [*map(shown, (ours, *theirs.values())), f"{'' if solved else '≥ '}{ratio:.0f}"]
    common.row(label, f"{len(instance.weight):,}", *cells)
    return ours, ratio, bool(solved)


def summarise(groups):
    common.header(
        *("Cities", "T, L, R", "Slots", "exact, median s", "worst s"),
        *("Ratio, geometric mean", "median", "worst", "Capped"),
    )
    for (cities, limits), results in sorted(groups.items()):
        seconds = [ours.seconds for ours, _, _ in results]
        ratios = [ratio for _, ratio, _ in results]
        capped = sum(not solved for _, _, solved in results)
        figures = (statistics.geometric_mean(ratios), statistics.median(ratios), min(ratios))
        common.row(
            *(cities, limits, len(results), f"{statistics.median(seconds):.3g}"),
            *(
                f"{max(seconds):.3g}",
                *(f"{'≥ ' if capped else ''}{x:.0f}" for x in figures),
                capped,
            ),
        )


def main():
    given = common.arguments(
        __doc__, cities={"type": int, "nargs": "+", "default": [100, 400, 1000]}
    )
    groups, largest = defaultdict(list), []
    common.header("Slot", "Links", "exact s", *peers.PEERS, "Fastest peer / exact")
    for cities in given.cities:
        for name, day in common.DAYS.items():
            for limits in LIMITS:
                builder = qssp.SlotBuilder(common.network(given.orbits / name, cities, limits))
                for hour in plan(cities, limits, 0)[0]:
                    instance = builder.build(f"{day}T{hour:02}:00Z")
                    label = f"{name}, {cities} cities, {limits}, {hour:02}:00"
                    result = compare(instance, label, cities, limits)
                    groups[cities, str(limits)].append(result)
                    groups[cities, "all"].append(result)
                    if cities == 1000 and limits == (1, 1, 1):
                        relaxed = measure(partial(peers.highs, relax=True), instance, 60.0)
                        largest.append((label, result[0], relaxed))
    summarise(groups)
    common.header("Slot", "exact s", "exact peak GB", "HiGHS, the LP alone, s")
    for label, ours, relaxed in largest:
        common.row(label, shown(ours), f"{ours.peak_gb:.2f}", shown(relaxed))


if __name__ == "__main__":
    main()

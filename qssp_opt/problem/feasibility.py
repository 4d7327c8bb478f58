"""The one feasibility check. It counts from ids, and shares no logic with any solver."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qssp_opt.files.errors import InputError
from qssp_opt.problem.arrays import Floats, Ints, find
from qssp_opt.problem.instance import Instance, require_instance
from qssp_opt.problem.solution import Connection, Solution
from qssp_opt.problem.validation import pair_keys


@dataclass(frozen=True)
class Audit:
    objective: float
    faults: list[str]


def locate(instance: Instance, connections: Sequence[Connection]) -> Ints:
    """The position of each connection's link, or -1 where the instance has no such link."""
    satellite_at = {name: at for at, name in enumerate(instance.satellites)}
    satellites = np.array([satellite_at.get(c.satellite, -1) for c in connections], dtype=np.intp)
    pairs = locate_pairs(instance, [c.stations for c in connections])
    size = len(instance.pairs)
    wanted = np.where((satellites < 0) | (pairs < 0), -1, satellites * size + pairs)
    return _search(instance.link_satellite * size + instance.link_pair, wanted)


def require_links(instance: Instance, solution: Solution) -> Ints:
    """As `locate`, for a solution that has to be this instance's."""
    require_instance(instance)
    require_solution(solution)
    links = locate(instance, solution.connections)
    if (links < 0).any():
        stray = solution.connections[links.argmin()]
        raise InputError(f"the instance has no link for {stray}; give the instance that was solved")
    return links


def require_solution(solution: object) -> None:
    if not isinstance(solution, Solution):
        raise InputError(
            f"the solution is a {type(solution).__name__}; make one with solve or read_solution"
        )


def connections_of(
    instance: Instance, links: Ints, counts: Ints | Floats
) -> tuple[Connection, ...]:
    satellites, stations = instance.satellites, instance.stations
    return tuple(
        Connection(satellites[satellite], (stations[first], stations[second]), int(count))
        for satellite, (first, second), count in zip(
            instance.link_satellite[links].tolist(),
            instance.pairs[instance.link_pair[links]].tolist(),
            counts.tolist(),
            strict=True,
        )
    )


def locate_pairs(instance: Instance, pairs: Sequence[tuple[str, str]]) -> Ints:
    station_at = {name: at for at, name in enumerate(instance.stations)}
    ends = np.array([station_at.get(name, -1) for pair in pairs for name in pair], dtype=np.intp)
    size = len(instance.stations) + 1  # so that an unknown station gives a negative key
    return _search(pair_keys(instance.pairs, size), pair_keys(ends.reshape(-1, 2), size))


def _search(keys: Ints, wanted: Ints) -> Ints:
    if (keys[1:] > keys[:-1]).all():
        return find(keys, wanted)
    order = np.argsort(keys)
    at = find(keys[order], wanted)
    return np.where(at < 0, -1, order[at])


def audit(instance: Instance, connections: Sequence[Connection]) -> Audit:
    """A schedule's true value, and every way in which it breaks the instance."""
    faults = []
    links = locate(instance, connections)
    counts = []
    for at, (connection, link) in enumerate(zip(connections, links.tolist(), strict=True)):
        if link < 0:
            first, second = connection.stations
            faults.append(
                f"connections[{at}]: the instance has no link from {connection.satellite!r} "
                f"to {first!r} and {second!r}"
            )
        elif connection.count < 0 or connection.count % 1:
            faults.append(f"connections[{at}]: {connection.count} is not a whole count ≥ 0")
        else:
            counts.append((link, connection.count))
    used = np.array([link for link, _ in counts], dtype=np.intp)
    times = [count for _, count in counts]
    pairs = instance.link_pair[used]
    for kind, users, limits in (
        ("satellite", [instance.link_satellite[used]], instance.transmitters),
        ("pair", [pairs], instance.pair_limits),
        ("station", instance.pairs[pairs].T, instance.receivers),
    ):
        load: Counter[int] = Counter()
        for column in users:
            for user, count in zip(column.tolist(), times, strict=True):
                load[user] = load.get(user, 0) + count
        for (user, total), limit in zip(load.items(), limits[list(load)].tolist(), strict=True):
            if total > limit:
                name = _name(instance, kind, user)
                faults.append(
                    f"{kind} {name} has {total} connections, over its limit of {limit:.0f}"
                )
    weights = instance.weight[used].tolist()
    return Audit(math.fsum(w * count for w, count in zip(weights, times, strict=True)), faults)


def _name(instance: Instance, kind: str, at: int) -> str:
    if kind == "pair":
        return " and ".join(repr(instance.stations[end]) for end in instance.pairs[at])
    return repr((instance.satellites if kind == "satellite" else instance.stations)[at])

"""Building, reading and min-cost flow beside their peers, and how each part scales."""

import json
import math
import tempfile
import tracemalloc
from datetime import timedelta
from pathlib import Path

import common
import networkx as nx
import peers

import qssp_opt as qssp
from qssp_opt.network.ground.loading import load_stations
from qssp_opt.network.orbits.loading import load_orbits


def building(orbits):
    builder = qssp.SlotBuilder(common.network(orbits))
    times = [builder.epoch + timedelta(minutes=minute) for minute in range(60)]
    ours, slots = common.timed(lambda: [builder.build(time) for time in times])
    sky = peers.PyEphemSky(orbits, load_stations("cities:100"))
    theirs, sightings = common.timed(lambda: [sky.sightings(time) for time in times[::10]])
    for slot, seen in zip(slots[::10], sightings, strict=True):
        links = sum(math.comb(len(stations), 2) for stations in seen.values())
        common.require_equal(links, len(slot.weight), "links", 0.01)
    compare("Building a slot, over a run of 60", ours / 60, "a PyEphem loop", theirs / 6)
    return slots[0]


def reading(instance, path):
    qssp.write(instance, path)
    ours = common.median_time(lambda: qssp.read(path), 21)

    def load():
        with path.open(encoding="utf-8") as file:
            return json.load(file)

    compare(
        f"Reading {len(instance.weight):,} links", ours, "`json.load`", common.median_time(load, 21)
    )


def networkx_flow(instance):
    graph = nx.DiGraph()
    supply = int(instance.transmitters.sum())
    graph.add_nodes_from([("source", {"demand": -supply}), ("sink", {"demand": supply})])
    graph.add_edge("source", "sink")
    for i, limit in enumerate(instance.transmitters.tolist()):
        graph.add_edge("source", ("satellite", i), capacity=int(limit))
    for j, limit in enumerate(instance.pair_limits.tolist()):
        graph.add_edge(("pair", j), "sink", capacity=int(limit))
    for i, j, w in zip(instance.link_satellite, instance.link_pair, instance.weight, strict=True):
        graph.add_edge(("satellite", i), ("pair", j), weight=-round(w * 1e4))
    return -nx.min_cost_flow_cost(graph) / 1e4


def flow(orbits):
    network = common.network(orbits, limits=(1, 1, None))
    instance = qssp.SlotBuilder(network).build("2023-05-29T16:00Z")
    best = qssp.solve(instance, "flow").objective
    ours = common.median_time(lambda: qssp.solve(instance, "flow"), 21)
    for name, peer in (
        ("HiGHS on the whole model", lambda: peers.highs(instance, 600.0)[0]),
        ("networkx's min-cost flow", lambda: networkx_flow(instance)),
    ):
        common.require_equal(best, peer(), name)
        compare(f"`flow`, {len(instance.weight):,} links", ours, name, common.median_time(peer, 5))


def compare(work, ours, peer, theirs):
    common.row(work, f"{1000 * ours:.1f}", peer, f"{1000 * theirs:,.1f}", f"{theirs / ours:.3g}")


def cost(work):
    seconds = common.median_time(work, 5)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def scaling(orbits, folder):
    lines = orbits.read_text().splitlines(keepends=True)

    def network(size):
        return qssp.Network(orbits=f"walker:53:{2000 * size}/40/1:550")

    def slot(size):
        return qssp.SlotBuilder(network(size)).build()

    def from_file(read, write):
        def prepare(size):
            write(size, path := folder / "input")
            return lambda: read(path)

        return prepare

    def stations(size, path):
        rows = (f"S{at},{at % 170 - 85.5},{at % 353 - 176.5}\n" for at in range(2000 * size))
        path.write_text("name,lat,lon\n" + "".join(rows))

    def method(name):
        return lambda size: (lambda instance: lambda: qssp.solve(instance, name))(slot(size))

    works = {
        "Read 1,000 TLEs": from_file(
            load_orbits, lambda n, p: p.write_text("".join(lines[: 3000 * n]))
        ),
        "Read 2,000 stations": from_file(load_stations, stations),
        "Read a slot of 2,000 satellites": from_file(
            qssp.read, lambda n, p: qssp.write(slot(n), p)
        ),
        "Build it": lambda size: qssp.SlotBuilder(network(size)).build,
        **{
            f"`{name}` on it": method(name)
            for name in ("random", "local-greedy", "global-greedy", "greedy-backoff")
        },
    }
    common.header("Work", "Time for ten times the input", "Python's peak memory")
    for name, prepare in works.items():
        small, large = cost(prepare(1)), cost(prepare(10))
        common.row(name, *(f"{b / a:.1f}×" for a, b in zip(small, large, strict=True)))


def main():
    given = common.arguments(__doc__)
    orbits = given.orbits / "starlink-2023.tle"
    with tempfile.TemporaryDirectory() as name:
        common.header("Work", "Ours, ms", "Peer", "Peer, ms", "Peer / ours")
        reading(building(orbits), Path(name, "slot.json"))
        reading(qssp.SlotBuilder(common.network(orbits, 400)).build(), Path(name, "slot.json"))
        flow(orbits)
        scaling(given.orbits / "starlink-2026-08.tle", Path(name))


if __name__ == "__main__":
    main()

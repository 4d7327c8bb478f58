"""Relays on real orbits: the counts, the speed, what routes are worth, and when memories pay."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import common
import numpy as np
import peers
from scipy.optimize import brentq

import qssp_opt as qssp
from qssp_opt.network.builder import Builder
from qssp_opt.network.link.model import Arrival

START = "2023-05-29T00:00Z"
CAP = 60  # a peer is stopped at this many times our seconds


def slot(orbits, time=START, **settings):
    return qssp.SlotBuilder(qssp.Network(orbits=orbits, relays=1, **settings)).build(time)


def proven(instance):
    seconds, best = common.timed(lambda: qssp.solve(instance))
    if best.status != "optimal":
        raise SystemExit(f"{instance} was not proven")
    return seconds, best


def routes(orbits):
    common.header("Pairs that count", "Receivers", "3 routes", "10 routes", "All routes")
    for label, distance in (("All", 0), ("Over 3,000 km apart", 3000)):
        slots = [slot(orbits, relay_routes=k, min_distance=distance) for k in (3, 10, "all")]
        sizes = (f"{len(s.pairs):,} pairs, {(s.link_relay >= 0).sum():,} relayed" for s in slots)
        common.row(label, "", *sizes)
        for receivers in (1, 5):
            optima = (proven(s.replace(receivers=receivers))[1].objective for s in slots)
            common.row("", receivers, *(f"{value:,.0f}" for value in optima))


def beside_peers(orbits):
    common.header("Slot, ten routes", "Links", "`exact`, ms", *peers.PEERS, "Fastest peer / ours")
    for hour in (0, 8, 16):
        instance = slot(orbits, f"2023-05-29T{hour:02}:00Z")
        best = proven(instance)[1].objective
        ours, times = common.median_time(lambda i=instance: qssp.solve(i)), []
        for name, peer in peers.PEERS.items():
            seconds, (value, done) = common.timed(lambda p=peer, i=instance: p(i, 60))
            if done:
                common.require_equal(value, best, name, 1e-7)
            times.append((seconds, done))
        shown = (f"{'' if done else 'over '}{seconds:.1f} s" for seconds, done in times)
        links = f"{len(instance.weight):,}"
        common.row(
            f"{hour:02}:00", links, f"{1000 * ours:.0f}", *shown, f"{min(times)[0] / ours:.0f}"
        )


def large(orbits, settings, with_lp):
    built, instance = common.timed(lambda: slot(orbits, **settings))
    solved, _ = proven(instance)
    cells = [
        f"{len(instance.weight):,}",
        f"{built:.1f}",
        f"{solved:.1f}",
        f"{common.peak_gb():.2f}",
    ]
    if not with_lp:
        return [*cells, ""]
    seconds, (_, done) = common.timed(lambda: peers.highs(instance, CAP * solved, relax=True))
    return [*cells, f"{'' if done else 'over '}{seconds:.0f}"]


def large_slots(orbits):
    common.header("Slot", "Links", "Built, s", "Proven, s", "GB", "HiGHS's LP alone, s")
    for label, settings, with_lp in (
        ("100 cities, all routes", {"relay_routes": "all"}, True),
        ("400 cities, ten routes", {"stations": "cities:400"}, False),
    ):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            common.row(label, *fresh.submit(large, orbits, settings, with_lp).result())


def day(orbits):
    common.header("A day, one job", "Seconds", "GB", "Reported pairs/s", "Flown", "Pairs in view")
    for relays in (0, 1):
        flags = {"orbits": orbits, "start": START, "methods": "exact", "relays": relays}
        seconds, peak, summary = common.command("simulate", jobs=1, **flags)
        entry = summary["methods"]["exact"]
        common.require_equal(entry["proven_slots"], 1440, "proven")
        rates = (
            f"{entry[name]:,.0f}" for name in ("mean_rate", "mean_flown_rate", "pairs_visible")
        )
        common.row(f"`--relays {relays}`", f"{seconds:.0f}", f"{peak:.2f}", *rates)


def break_even_db(link_model, modes):
    """The loss of each of two like downlinks of 1,000 km, at night, where the two ways meet."""
    model = Builder(qssp.Network(stations="cities:2", link_model=link_model, memories=modes)).model

    def lead(loss_db):
        values = 10 ** (-loss_db / 10), model.physics.dark_click_night, 1.0, 1000.0
        arm = Arrival(*(np.array([value]) for value in values))
        return np.log(model.by_memory(arm, arm).rate / model.directly(arm, arm).rate).item()

    return brentq(lead, 0, 70) if lead(0) < 0 < lead(70) else None


def memories(_):
    counts = 10, 100, 1000, 10_000
    common.header("Modes", *(f"{modes:,}" for modes in counts))
    for name in ("paper", "micius"):
        losses = (break_even_db(name, modes) for modes in counts)
        common.row(f"`{name}`", *("never" if db is None else f"{db:.0f} dB" for db in losses))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (memories, routes, large_slots, beside_peers, day)}
    given = common.arguments(__doc__, only={"choices": parts})
    for name in [given.only] if given.only else parts:
        parts[name](given.orbits / "starlink-2023.tle")

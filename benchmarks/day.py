"""A day of proven slots beside PyEphem with Pyomo; two jobs beside one; ten days beside one."""

from datetime import UTC, datetime, timedelta

import common
import peers

import qssp_opt as qssp
from qssp_opt.network.ground.loading import load_stations

START = datetime(2023, 5, 29, tzinfo=UTC)
SAMPLES = 6


def simulate(orbits, slots, jobs):
    """The whole command's seconds, and the peak memory of its largest process."""
    flags = {"orbits": orbits, "start": START.isoformat(), "slots": slots, "jobs": jobs}
    seconds, peak, summary = common.command("simulate", methods="exact", **flags)
    common.require_equal(summary["methods"]["exact"]["optimal_slots"], slots, "proven slots")
    each = f"{1000 * seconds / slots:.1f}"
    common.row(f"{slots:,} slots, {jobs} job(s)", f"{seconds:.1f}", each, f"{peak:.2f}")
    return seconds, peak


def usual_way(orbits):
    """Seconds a slot. The peer is handed its weights, so it is charged less than its due."""
    sky = peers.PyEphemSky(orbits, load_stations("cities:100"))
    builder, total = qssp.SlotBuilder(common.network(orbits)), 0
    for sample in range(SAMPLES):
        moment = START + timedelta(days=sample / SAMPLES)
        instance = builder.build(moment)
        total += common.timed(lambda moment=moment: sky.sightings(moment))[0]
        seconds, (objective, _) = common.timed(lambda i=instance: peers.pyomo(i, 600.0))
        common.require_equal(objective, qssp.solve(instance).objective, "optimum")
        total += seconds
    common.row(
        f"PyEphem, Pyomo and HiGHS, {SAMPLES} slots",
        f"{total:.1f}",
        f"{1000 * total / SAMPLES:,.0f}",
        "",
    )
    return total / SAMPLES


def main():
    orbits = common.arguments(__doc__).orbits / "starlink-2023.tle"
    common.header("Run", "Seconds", "ms a slot", "Largest process, GB")
    peer = usual_way(orbits)
    one, two, ten = (
        simulate(orbits, slots, jobs) for slots, jobs in ((1440, 1), (1440, 2), (14_400, 2))
    )
    common.header("Ratio", "Measured")
    common.row("The usual way / one job, for each slot", f"{peer / (one[0] / 1440):.0f}")
    common.row("One job / two jobs", f"{one[0] / two[0]:.2f}")
    common.row("Ten days / one day, time", f"{ten[0] / two[0]:.1f}")
    common.row("Ten days / one day, memory", f"{ten[1] / two[1]:.2f}")


if __name__ == "__main__":
    main()

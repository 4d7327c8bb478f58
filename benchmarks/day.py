"""A day of proven slots beside PyEphem with Pyomo; two jobs beside one; ten days beside one."""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import common
import peers
import psutil

import qssp_opt as qssp
from qssp_opt.network.ground.loading import load_stations

START = datetime(2023, 5, 29, tzinfo=UTC)
SAMPLES = 6


def simulate(orbits, slots, jobs):
    """The whole command's seconds, and the peak memory of its largest process."""
    with tempfile.TemporaryDirectory() as folder:
        flags = {
            "orbits": orbits,
            "start": START.isoformat(),
            "slots": slots,
            "jobs": jobs,
            "methods": "exact",
        }
        command = [sys.executable, "-m", "qssp_opt", "simulate", "--json", "-o", folder]
        began, peak = time.perf_counter(), 0
        process = psutil.Popen(
            [*command, *(f"--{key}={value}" for key, value in flags.items())],
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        while process.poll() is None:
            with suppress(OSError, IndexError, psutil.Error):  # one of them has just ended
                peak = max(peak, *(common.peak_gb(p.pid) for p in (process, *process.children())))
            time.sleep(0.05)
        seconds = time.perf_counter() - began
        common.require_equal(
            json.load(process.stdout)["methods"]["exact"]["optimal_slots"], slots, "proven slots"
        )
        common.row(
            f"{slots:,} slots, {jobs} job(s)",
            f"{seconds:.1f}",
            f"{1000 * seconds / slots:.1f}",
            f"{peak:.2f}",
        )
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

"""A 1,000-city slot as Parquet beside JSON: size, and the time and memory to read it."""

import subprocess
import sys
import tempfile
from pathlib import Path

import common

import qssp_opt as qssp

READ = """
import sys, time, qssp_opt as qssp
read, start = qssp.read, time.perf_counter()
read(sys.argv[1])
print(time.perf_counter() - start, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def main():
    given = common.arguments(__doc__)
    common.header("Links", "Format", "MB", "Read, s", "Peak MB", "JSON / this: size", "time")
    for file, day in common.DAYS.items():
        instance = qssp.SlotBuilder(common.network(given.orbits / file, 1000)).build(
            f"{day}T06:00Z"
        )
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder, f"slot.{ending}") for ending in ("json", "parquet")]
            runs = {path: [] for path in paths}
            for path in paths:
                qssp.write(instance, path)
                if qssp.read(path) != instance:
                    raise SystemExit(f"{path.name} is not read back whole")
            for path in paths * 5:
                printed = subprocess.check_output([sys.executable, "-c", READ, path])
                runs[path].append(tuple(map(float, printed.split())))
            facts = [(path.stat().st_size / 1e6, *sorted(runs[path])[2]) for path in paths]
        for name, (size, seconds, peak) in zip(("JSON", "Parquet"), facts, strict=True):
            figures = f"{size:.0f}", f"{seconds:.2f}", f"{peak / 1e3:.0f}"
            ratios = f"{facts[0][0] / size:.1f}", f"{facts[0][1] / seconds:.1f}"
            common.row(f"{len(instance.weight):,}", name, *figures, *ratios)


if __name__ == "__main__":
    main()

"""The whole `qssp-opt solve` command on 100 cities, beside an earlier release."""

import compileall
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import common

import qssp_opt as qssp


def solved(python, path):
    command = [Path(python).absolute().with_name("qssp-opt"), "solve", path, "--json"]
    seconds, printed = common.timed(lambda: subprocess.check_output(command))
    return seconds, json.loads(printed)["objective"]


def main():
    given = common.arguments(
        __doc__, baseline={"required": True, "help": "a Python that has the earlier release"}
    )
    compileall.compile_dir(Path(qssp.__file__).parent, quiet=1)  # as pip has for the other
    common.header("Slot", "Earlier, s", "Now", "Ratio")
    for file, day in common.DAYS.items():
        builder = qssp.SlotBuilder(common.network(given.orbits / file))
        for hour in ("00", "12"):
            with tempfile.TemporaryDirectory() as folder:
                qssp.write(builder.build(f"{day}T{hour}:00Z"), path := Path(folder, "slot.json"))
                turns = [
                    [solved(p, path) for p in (given.baseline, sys.executable)] for _ in range(11)
                ]
            common.require_equal(turns[0][0][1], turns[0][1][1], file)
            earlier, now = (statistics.median(turn[at][0] for turn in turns) for at in (0, 1))
            common.row(f"{file}, {hour}:00", f"{earlier:.2f}", f"{now:.2f}", f"{earlier / now:.2f}")


if __name__ == "__main__":
    main()

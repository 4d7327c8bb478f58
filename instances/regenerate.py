"""Make every instance in this folder again, and prove its optimum into optima.csv."""

import csv
import sys
from pathlib import Path

import qssp_opt as qssp
from qssp_opt.hardness import generate

FOUR_CITIES = [
    ("north", "Amsterdam", "Berlin", 9),
    ("north", "Amsterdam", "Paris", 8),
    ("north", "Berlin", "Zürich", 6),
    ("north", "Amsterdam", "Zürich", 4),
    ("south", "Paris", "Zürich", 2),
    ("south", "Berlin", "Zürich", 7),
    ("south", "Amsterdam", "Berlin", 5),
    ("south", "Berlin", "Paris", 3),
]
SLOTS = {
    "starlink-100": {},
    "starlink-100-r5": {"receivers": 5},
    "starlink-100-unlimited": {"receivers": None},
    "starlink-100-t4-l2-r3": {"transmitters": 4, "pair_limit": 2, "receivers": 3},
}


def instances():
    yield "teaching/four-cities.json", qssp.Instance.from_links(FOUR_CITIES, name="four-cities")
    yield "teaching/triangle.json", generate("odd-cycles", 1)
    yield "teaching/greedy-trap.json", generate("greedy-trap", 1)
    repeated = [("S", "A", "B", 5), ("S", "B", "C", 4)]
    limits = {"transmitters": 5, "receivers": 4, "pair_limits": 3}
    yield "teaching/repeated-link.json", qssp.Instance.from_links(repeated, **limits)
    for at, (name, limits) in enumerate(SLOTS.items()):
        builder = qssp.SlotBuilder(qssp.Network(**limits))
        yield f"{name}.json.gz", builder.build(f"2023-05-29T{6 * at:02}:00Z")
    for family in ("planted", "random-3dm", "random"):
        for size in (10, 20, 30):
            for density in (2, 5, 10):
                instance = generate(family, size, density=density)
                yield f"hardness/{family}-{size}-d{density}.json.gz", instance
    yield "hardness/greedy-trap-50.json.gz", generate("greedy-trap", 50)
    yield "hardness/odd-cycles-50.json.gz", generate("odd-cycles", 50, length=5)


def main(folder):
    with (folder / "optima.csv").open("w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["file", "links", "optimum", "lp_bound"])
        for name, instance in instances():
            (folder / name).parent.mkdir(exist_ok=True)
            qssp.write(instance, folder / name)
            best, again = qssp.solve(instance), qssp.solve(instance, "ilp")
            if {best.status, again.status} != {"optimal"} or abs(
                best.objective / again.objective - 1
            ) > 2e-9:
                raise SystemExit(f"{name}: {best} and {again} disagree")
            relaxed = qssp.solve(instance, "lp").bound
            table.writerow(
                [name, len(instance.weight), f"{best.objective:.12g}", f"{relaxed:.12g}"]
            )
            print(name, best, f"in {best.seconds:.2f} s", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)

"""Score methods on instances against the proven optimum, or the best bound where time ran out."""

import json
import logging
import statistics
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, astuple, dataclass, fields
from pathlib import Path

from qssp_opt.files.errors import InputError, located
from qssp_opt.files.output import write_csv, write_text
from qssp_opt.problem.instance import Instance
from qssp_opt.problem.reading import is_other_json
from qssp_opt.problem.solution import Solution, relative_gap
from qssp_opt.reports.tables import Table, amount, duration, markdown, percent
from qssp_opt.solvers.dispatch import reference_of, solve, uninterrupted
from qssp_opt.solvers.methods import METHODS

log = logging.getLogger(__name__)

ENDINGS = (".csv", ".md", ".json", ".html")


@dataclass(frozen=True)
class GapRow:
    """For a bound, `objective` is the bound and `gap` how far the reference lies below it."""

    instance: str
    method: str
    objective: float
    reference: float
    reference_kind: str
    gap: float
    seconds: float
    reference_seconds: float
    kind: str


def instance_files(paths: Sequence[Path]) -> dict[str, Path]:
    """The files named and those in the folders named, by labels that tell them apart."""
    files: list[Path] = []
    for path in paths:
        if not path.is_dir():
            files.append(path)
            continue
        folder = path / "instances" if (path / "run.json").exists() else path
        found = sorted(
            p for p in folder.glob("*") if p.name.lower().endswith((".json", ".json.gz"))
        )
        for other in filter(is_other_json, list(found)):
            log.warning("%s: not an instance, so it is left out", other)
            found.remove(other)
        if not found:
            raise InputError(f"{path}: no instance files (.json or .json.gz) in this folder")
        files += found
    uses = Counter(path.name for path in set(files))
    return {path.name if uses[path.name] == 1 else str(path): path for path in files}


def score(
    label: str,
    instance: Instance,
    methods: Sequence[str],
    seeds: int,
    time_limit: float | None,
    bounds: bool,
) -> Iterator[GapRow]:
    def runs(method: str) -> list[Solution]:
        tries = range(seeds if METHODS[method].seeded else 1)
        limit = METHODS[method].limit_when_scored(time_limit)
        return [uninterrupted(solve(instance, method, time_limit=limit, seed=s)) for s in tries]

    (best,) = runs("exact")
    results = {}
    for method in methods:
        try:
            with located(label):
                results[method] = [best] if method == "exact" else runs(method)
        except InputError as error:
            log.warning("%s", error)
    proofs = [best, *(found[0] for found in results.values() if found[0].bound is not None)]
    reference, kind = min(map(reference_of, proofs), key=lambda r: (r[1] != "optimum", r[0]))

    def row(name: str, value: float, seconds: float, what: str = "bound") -> GapRow:
        low, high = (reference, value) if what == "bound" else (value, reference)
        gap = max(0.0, relative_gap(low, high))
        return GapRow(label, name, value, reference, kind, gap, seconds, best.seconds, what)

    for method, found in results.items():
        seconds = statistics.fmean(solution.seconds for solution in found)
        if METHODS[method].schedules:
            value = statistics.fmean(solution.objective for solution in found)
            yield row(method, value, seconds, "schedule")
        else:
            yield row(method, reference_of(found[0])[0], seconds)
    if bounds:
        from qssp_opt.solvers.relaxations import RELAXATIONS

        for name, relaxation in RELAXATIONS.items():
            started = time.perf_counter()
            if (bound := relaxation(instance, time_limit).bound) < float("inf"):
                yield row(name, bound, time.perf_counter() - started)
            else:
                log.warning("%s: %s ran out of time", label, name)


def grouped(rows: Sequence[GapRow], key: str) -> dict[str, list[GapRow]]:
    groups = defaultdict(list)
    for row in rows:
        groups[getattr(row, key)].append(row)
    return groups


def instance_tables(rows: Sequence[GapRow]) -> list[Table]:
    tables = []
    for label, group in grouped(rows, "instance").items():
        first = group[0]
        against = (
            "proven optimum"
            if first.reference_kind == "optimum"
            else "not proven in time; best bound"
        )
        body = [
            (
                row.method,
                amount(row.objective),
                percent(row.gap) + (" (a bound)" if row.kind == "bound" else ""),
                duration(row.seconds),
            )
            for row in group
        ]
        header = ("Method", "Value", f"Gap to {first.reference_kind}", "Time")
        took = duration(first.reference_seconds)
        tables.append(Table(header, body, f"{label}: {against} {amount(first.reference)} ({took})"))
    return tables


def summary_table(rows: Sequence[GapRow]) -> Table:
    body = [
        (
            method,
            str(len(group)),
            percent(statistics.fmean(row.gap for row in group)),
            percent(max(row.gap for row in group)),
            duration(statistics.fmean(row.seconds for row in group)),
        )
        for method, group in grouped(rows, "method").items()
    ]
    unproven = len({row.instance for row in rows if row.reference_kind == "bound"})
    note = f"{unproven} instance(s) are scored against a bound, so their true gaps may be smaller."
    header = ("Method", "Instances", "Mean gap", "Worst gap", "Mean time")
    return Table(header, body, "All instances", note if unproven else "")


def all_tables(rows: Sequence[GapRow]) -> list[Table]:
    tables = instance_tables(rows)
    return [*tables, summary_table(rows)] if len(tables) > 1 else tables


def as_json(rows: Sequence[GapRow]) -> str:
    return (
        "[\n"
        + ",\n".join("  " + json.dumps(asdict(row), ensure_ascii=False) for row in rows)
        + "\n]\n"
    )


def write_gaps(rows: Sequence[GapRow], path: Path) -> None:
    match path.suffix.lower():
        case ".csv":
            write_csv(path, [field.name for field in fields(GapRow)], map(astuple, rows))
        case ".md":
            write_text(path, "\n".join(map(markdown, all_tables(rows))))
        case ".json":
            write_text(path, as_json(rows))
        case _:
            from qssp_opt.reports.gap_page import write_gap_page

            write_gap_page(rows, path)

"""The HTML page of `gap`."""

import statistics
from collections.abc import Sequence
from pathlib import Path

from qssp_opt.reports import charts, style
from qssp_opt.reports.gaps import grouped, instance_tables, summary_table
from qssp_opt.reports.page import Page, Picture, Section, write_page
from qssp_opt.reports.tables import counted, losses
from qssp_opt.solvers.scoring import GapRow


def write_gap_page(rows: Sequence[GapRow], path: Path) -> None:
    instances = grouped(rows, "instance")
    proven = sum(group[0].reference_kind == "optimum" for group in instances.values())
    methods = grouped([row for row in rows if row.kind == "schedule"], "method")
    gaps = {method: [row.gap for row in group] for method, group in methods.items()}
    findings = [f"The optimum is proven for {proven} of {counted(len(instances), 'instance')}."]
    if proven < len(instances):
        findings[0] += " The others are scored against a bound, so their true gaps may be smaller."
    for method in sorted(gaps, key=lambda method: statistics.fmean(gaps[method])):
        findings.append(losses(method, statistics.fmean(gaps[method]), max(gaps[method])))
    with style.styled():
        timed = {m: ([row.seconds for row in group], gaps[m]) for m, group in methods.items()}
        exact = [group[0] for group in instances.values() if group[0].reference_kind == "optimum"]
        if exact:
            timed.setdefault("exact", ([row.reference_seconds for row in exact], [0] * len(exact)))
        pictures = (
            [
                Picture(
                    "gaps",
                    "Gaps: the range, the middle half and the median.",
                    charts.gap_distribution(gaps),
                ),
                Picture(
                    "quality-time",
                    "Quality against time, with a point for each instance.",
                    charts.quality_against_time(timed),
                ),
            ]
            if gaps
            else []
        )
        sections = [
            Section("Methods", [summary_table(rows)], pictures),
            Section("Instances", instance_tables(rows)),
        ]
        subtitle = (
            "A gap is the share of the reference that a schedule misses. "
            "Random methods give their mean over the seeds."
        )
        write_page(Page("Optimality gaps", subtitle, findings, sections), path)

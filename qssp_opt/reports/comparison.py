"""Fairness against rate, and the page that compares several runs by it."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from qssp_opt.files.errors import printable
from qssp_opt.reports import run_tables, style
from qssp_opt.reports.against_plans import against
from qssp_opt.reports.page import Page, Picture, Section
from qssp_opt.reports.run_tables import served_share
from qssp_opt.reports.tables import Table, amount, fixed, percent, rounded
from qssp_opt.simulation.scenario import PLAN
from qssp_opt.simulation.storage.store import Plan, Run

_NOTE = (
    "The reported rate is what a run's weights promise, and the flown rate is what its connections "
    "deliver over their slots. The other columns use the reported rate."
)


def _kept(run: Run, entry: dict[str, Any]) -> float | None:
    ceiling = run.summary["mean_ceiling"]
    return entry["mean_value"] / ceiling if ceiling else None


def trade_off(runs: Sequence[Run], labels: Sequence[str]) -> Figure:
    measures: dict[str, Any] = {"Share of pairs served": served_share}
    if len(runs) > 1:
        measures["Jain's index"] = lambda entry: entry["jain_index"]
    figure, panels = style.panels(len(measures))
    methods = dict.fromkeys(method for run in runs for method in run.scenario.methods)
    named = next((method for method in methods if method != PLAN), PLAN)
    for axes, (name, measure) in zip(panels, measures.items(), strict=True):
        for method in methods:
            points = sorted(
                (100 * kept, measure(entry) or 0, label)
                for run, label in zip(runs, labels, strict=True)
                if (entry := run.summary["methods"].get(method))
                and (kept := _kept(run, entry)) is not None
            )
            axes.plot(
                [p[0] for p in points], [p[1] for p in points], linestyle="", **style.marked(method)
            )
            for x, y, label in points if method in (named, PLAN) else ():
                axes.annotate(
                    printable(label), (x, y), (4, 4), textcoords="offset points", fontsize=7.5
                )
        axes.set(
            xlabel="Share of the ceiling delivered (%)", ylabel=name, xlim=(0, 112), ylim=(0, 1.08)
        )
    style.legend_below(figure, panels[0])
    return figure


def comparison_page(runs: Sequence[Run]) -> Page:
    labels = [run.folder.resolve().name for run in runs]
    if len(set(labels)) < len(labels):
        labels = [str(run.folder) for run in runs]
    entries = [
        (label, method, run, entry)
        for label, run in zip(labels, runs, strict=True)
        for method, entry in run.summary["methods"].items()
    ]
    results = Table(
        [
            "Run",
            "Method",
            "Pairs/s, reported",
            "Pairs/s, flown",
            "Of the ceiling",
            "Handovers",
            "Pairs served",
            "Worst pair's rate",
            "Jain's index",
        ],
        [
            [
                label,
                method,
                amount(e["mean_rate"]),
                amount(e.get("mean_flown_rate")),
                percent(_kept(run, e), 1),
                f"{e['handovers']:,}",
                percent(served_share(e), 1),
                rounded(e["worst_pair_rate"]),
                fixed(e["jain_index"]),
            ]
            for label, method, run, e in entries
        ],
        note=_NOTE,
        words=2,
    )
    flown = all(map(run_tables.is_flown, runs))
    rate, kind = ("mean_flown_rate", "flown") if flown else ("mean_rate", "reported")
    richest = max(entries, key=lambda row: row[3][rate])
    widest = max(entries, key=lambda row: served_share(row[3]) or 0)
    calmest = min(entries, key=lambda row: row[3]["handovers"])
    findings = [
        f"In the run “{label}”, {method} has {words}."
        for (label, method, _, _), words in (
            (richest, f"the highest rate, {amount(richest[3][rate])} pairs a second as {kind}"),
            (widest, f"the most pairs served, {percent(served_share(widest[3]), 1)}"),
            (calmest, f"the fewest handovers, {calmest[3]['handovers']:,}"),
        )
    ]
    settings = [run_tables.settings_of(run) for run in runs]
    differing = [
        [key, *(s[key] for s in settings)]
        for key in settings[0]
        if len({s[key] for s in settings}) > 1
    ]
    caption = "Fairness against rate. The ceiling is every slot's optimum with free switching."
    named = list(zip(labels, runs, strict=True))
    plans = [against(at, named) for at, run in enumerate(runs, 1) if isinstance(run, Plan)]
    return Page(
        "Runs compared",
        ", ".join(labels),
        [*(finding for found, _ in plans for finding in found), *findings],
        [
            *(section for _, section in plans),
            Section(
                "Rate, handovers and fairness",
                [results],
                [Picture("trade-off", caption, trade_off(runs, labels))],
            ),
            Section("Settings that differ", [Table(["Setting", *labels], differing)]),
        ],
    )

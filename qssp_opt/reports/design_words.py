"""Designs in words, tables and JSON."""

import math
from typing import Any

from qssp_opt.files.times import format_time
from qssp_opt.planning.design.orbits import OrbitDesign
from qssp_opt.planning.design.receivers import ReceiverDesign
from qssp_opt.problem.arrays import blocks
from qssp_opt.reports.tables import Table, counted, percent, rounded
from qssp_opt.simulation.scenario import Scenario, spacing_of, time_of

_NAMES_A_ROW = 4  # of a step that holds several receivers
_ENDINGS = {
    "time_limit": "The time limit ended the search.",
    "interrupted": "Ctrl-C ended the search.",
}


def unit_of(scenario: Scenario) -> str:
    unit = "key bits" if scenario.weight == "key-rate" else "pairs"
    return f"{unit} a second"


def _with_error(value: float, error: float | None) -> str:
    if error is None or math.isnan(error):
        return rounded(value)
    return f"{rounded(value)} ± {rounded(float(f'{error:.2g}'))}"


def measure_of(design: OrbitDesign) -> str:
    rate = f"Mean optimum ({unit_of(design.scenario)})"
    return "Worst share" if design.objective == "share" else rate


def orbit_findings(design: OrbitDesign) -> list[str]:
    value, scenario = _with_error(design.value, design.standard_error), design.scenario
    result = f"Its mean optimum is {value} {unit_of(scenario)}."
    if design.objective == "share":
        run = f"{counted(scenario.slots, 'slot')} of {scenario.step:g} s"
        result = (
            f"The worst pair gets {value} times its demand in a run of {run}. This is the share of "
            "a plan over sampled times, which errs low where they are few."
        )
    trials = counted(len(design.trials), "trial")
    return [
        f"The best constellation found is {design.orbits}. {result}",
        f"That figure and its standard error come from {design.times:,} random times that the "
        f"search never saw, within {design.days:g} days from {format_time(time_of(scenario, 0))}.",
        f"It is the best of {trials}, and is not proven optimal. "
        f"{_ENDINGS.get(design.status, '')}".strip(),
    ]


def comparison(design: OrbitDesign) -> Table:
    rows = [
        [
            row.name.capitalize(),
            row.orbits,
            _with_error(row.value, row.standard_error),
            f"{design.value / row.value:.3f}×" if row.value else "–",
        ]
        for row in design.comparison.itertuples()
    ]
    return Table(["Constellation", "Orbits", measure_of(design), "The design gives"], rows, words=2)


def orbits_json(design: OrbitDesign) -> dict[str, Any]:
    names = ("orbits", "objective", "value", "standard_error", "times", "days", "status")
    others = design.comparison.iloc[1:].astype(object)
    return {name: getattr(design, name) for name in names} | {
        "start": format_time(time_of(design.scenario, 0)),
        "trials": len(design.trials),
        "baselines": others.where(others.notna(), None).to_dict("records"),
    }


def receiver_findings(design: ReceiverDesign) -> list[str]:
    scenario, count = design.scenario, sum(design.added.values())
    unit, slots = unit_of(scenario), counted(scenario.slots, "sampled slot")
    findings = [f"No receiver adds anything to the mean optimum of {slots}."]
    if count:
        findings = [
            f"With {counted(count, 'more receiver')}, the mean optimum of {slots} rises by "
            f"{rounded(design.gain)} {unit}{_part(design.gain, design.before)}."
        ]
    if design.status == "optimal":
        spare = " The rest of the budget would add nothing." * (0 < count < design.budget)
        proof = f"No placement gains more on these slots.{spare}"
    else:
        proof = (
            f"No placement of {design.budget:,} gains more than {rounded(design.bound)} on these "
            f"slots, so the gap is {percent(design.gap)}. {_ENDINGS.get(design.status, '')}"
        )
    confirmed = _with_error(design.confirmed_gain, design.standard_error)
    elsewhere = (
        f"On {counted(scenario.slots, 'other slot')}, which played no part in the choice, the "
        f"gain is {confirmed}{_part(design.confirmed_gain, design.confirmed_before)}."
    )
    return [*findings, proof.strip(), *[elsewhere] * bool(count)]


def _part(gain: float, before: float) -> str:
    return f", or {percent(gain / before, 1)}" if before else ""


def steps(design: ReceiverDesign) -> Table:
    rows = []
    for step in design.steps.itertuples():
        names = [name + f" ×{count}" * (count > 1) for name, count in step.added.items()]
        *lines, last = (", ".join(names[part]) for part in blocks(len(names), _NAMES_A_ROW))
        rows += [[f"{line},", "", "", ""] for line in lines]
        rows.append([last, f"{step.receivers:,}", rounded(step.adds), rounded(step.gain)])
    header = ["Next receiver at", "Receivers so far", "It adds", "Gain so far"]
    return Table(header, rows, f"What each further receiver adds, in {unit_of(design.scenario)}")


def receivers_json(design: ReceiverDesign) -> dict[str, Any]:
    names = ("added", "gain", "bound", "gap", "status", "budget", "before")
    later = ("confirmed_gain", "confirmed_before", "standard_error")
    return {name: getattr(design, name) for name in (*names, *later)} | {
        "start": format_time(time_of(design.scenario, 0)),
        "slots": design.scenario.slots,
        "every": spacing_of(design.scenario),
        "steps": design.steps.to_dict("records"),
    }

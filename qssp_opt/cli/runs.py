"""Commands on many slots: `simulate`, `horizon` and `study`."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from qssp_opt.cli import console, options, own_methods
from qssp_opt.cli.report import report
from qssp_opt.cli.settings import scenario_keys
from qssp_opt.files.errors import InputError
from qssp_opt.reports.tables import Table, amount, percent

Folder = Annotated[Path, options.output("The folder to fill, or to resume.", "FOLDER")]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@options.with_flags(options.RUN | options.SOURCES | options.LINKS)
def simulate(
    settings: dict[str, Any],
    output: Folder,
    file: Annotated[
        Path | None, typer.Argument(metavar="[SCENARIO]", help="The same as --scenario.")
    ] = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    as_json: options.AsJson = False,
) -> None:
    """Run many slots, and score each method against the optimum."""
    from qssp_opt.reports import run_tables
    from qssp_opt.simulation import runner
    from qssp_opt.simulation.scenario import load_scenario

    if file and "scenario" in settings:
        raise InputError("two scenarios are named; give one")
    scenario = load_scenario(settings.get("scenario", file), scenario_keys(settings))
    with console.progress_bar(scenario.slots, "slots") as advance, own_methods.prints_aside():
        run = runner.run_scenario(scenario, output, jobs or _cores(), scheduler, advance)
    if as_json:
        console.say_json(json.dumps(run.summary, indent=2))
    else:
        console.say(f"{output}: {run_tables.describe(run)}")
        console.show(run_tables.rates(run), *run_tables.keys(run), run_tables.service(run))


def horizon(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A short run.")],
    time_limit: Annotated[
        float, typer.Option(metavar="S", min=0, help="Settle for a bound after this long.")
    ] = 60,
    as_json: options.AsJson = False,
) -> None:
    """Score a short run against the best plan for all of its slots."""
    from qssp_opt.planning.horizon import score_run
    from qssp_opt.simulation.storage.store import read_run

    run = read_run(folder)
    with console.status_line() as update:
        found = score_run(
            run, time_limit, lambda seconds: update(f"solving: {seconds:.0f} of {time_limit:g} s")
        )
    if as_json:
        console.say_json(json.dumps(asdict(found), indent=2))
        return
    rows = [
        (m, amount(run.summary["methods"][m]["mean_value"]), percent(gap))
        for m, gap in found.gaps.items()
    ]
    title = f"{folder}: whole-horizon {found.reference_kind} {amount(found.reference)} a slot"
    console.show(
        Table(("Method", "Reported value a slot", f"Gap to {found.reference_kind}"), rows, title)
    )


@options.with_flags(options.SOURCES)
def study(
    settings: dict[str, Any],
    output: Folder,
    quick: Annotated[bool, typer.Option("--quick", help="Sample 48 slots of each day.")] = False,
    readings: Annotated[
        bool,
        typer.Option(
            "--readings", help="Try the claims with L unlimited, T = 2 and the realistic link too."
        ),
    ] = False,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Redo the paper's study with the optimum beside it, and report it."""
    from qssp_opt.simulation.scenario import load_scenario
    from qssp_opt.study import grid

    base = load_scenario(settings.get("scenario"), scenario_keys(settings))
    plans = [grid.plan(base, grid.QUICK_SLOTS_A_DAY if quick else 1440, output)]
    if readings:
        plans += grid.plan_readings(base, output)
    with console.progress_bar(sum(plan.slots for plan in plans), "slots") as advance:
        grid.run_study(plans, jobs or _cores(), scheduler, advance)

    from qssp_opt.study.claims import claims
    from qssp_opt.study.verdicts import readings_tables

    finished = grid.read_study(output)
    for claim in claims(finished):
        console.say(f"{claim.verdict:<15} {claim.paper}\n{'':<17} {claim.ours}")
    for table in readings_tables(finished):
        console.say("")
        console.show(table)
    report([output])

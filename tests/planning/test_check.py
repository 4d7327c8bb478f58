import json
import shutil

import pandas as pd
import pytest
from support import towns

import qssp_opt as qssp


@pytest.fixture(scope="module")
def plans(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plans")
    (folder / "pairs.csv").write_text("from,to,demand\nA,B,4e9\nA,E,1e9\nB,E,1e9\nC,D,0\n")
    scenario = towns(folder, pairs=folder / "pairs.csv", switch_time=15)
    return {o: qssp.plan(scenario, folder / o, objective=o).folder for o in ("share", "rate")}


def first_row(**values):
    return lambda table: pd.concat([table[:1].assign(**values), table[1:]])


def scaled(kinds, factor):
    return lambda t: t.assign(price=t.price.where(~t.kind.isin(kinds), t.price * factor))


def added(**values):
    return lambda table: pd.concat([table, table[:1].assign(**values)])


@pytest.mark.parametrize(
    ("objective", "name", "change", "words"),
    [
        ("share", "connections", first_row(count=2), "over its limit"),
        ("share", "connections", first_row(count=0.5), "whole count"),
        ("share", "connections", first_row(satellite="nowhere"), "has no link"),
        ("share", "connections", first_row(new=0), "column new"),
        ("share", "connections", first_row(rate=1e9), "not that of its link"),
        ("share", "connections", added(), "listed twice"),
        ("share", "connections", added(slot=99), "slot 99"),
        ("share", "connections", lambda table: table[table.slot < 5], "the delivered"),
        ("share", "demands", first_row(demand=1.0), "the demand 1,"),
        ("share", "demands", first_row(flown=1.0), "the flown 1,"),
        ("share", "demands", first_row(set_aside="never in view"), "set_aside"),
        ("share", "demands", lambda table: table[1:], "each pair"),
        ("share", "prices", scaled(["limit", "cut"], 0.8), "prove only"),
        ("share", "prices", scaled(["cap"], 0.01), "prove only"),
        ("share", "prices", scaled(["limit"], -1), "negative"),
        ("share", "prices", lambda table: table[table.kind != "demand"], "prove only inf"),
        ("share", "prices", added(station_a="C", station_b="D", price=9.0), "no demand"),
        ("share", "prices", added(station_a="Atlantis"), "names nothing"),
        ("rate", "prices", lambda table: table[table.slot != 2], "prove only"),
        ("rate", "prices", first_row(slot=6), "no slot"),
    ],
)
def test_a_changed_table_fails(cli, plans, objective, name, change, words):
    shutil.copytree(plans[objective], "p")
    assert "feasible" in cli("check", "p").out
    change(pd.read_parquet(f"p/{name}.parquet")).to_parquet(f"p/{name}.parquet")
    assert words in cli("check", "p", code=1).out


@pytest.mark.parametrize(
    ("key", "change", "words"),
    [
        ("share", lambda share: share * 1.001, "the share is given"),
        ("flown_share", lambda share: share * 2, "flown share"),
        ("bound", lambda bound: bound * 0.999, "prove only"),
        ("gap", lambda _: 0.0, "the gap"),
        ("demands_met", lambda _: "yes", "demands_met"),
        ("proof", lambda _: "certificate", "says that it is optimal"),
    ],
)
def test_a_changed_claim_fails(cli, plans, tmp_path, key, change, words):
    shutil.copytree(plans["share"], "p")
    summary = json.loads((path := tmp_path / "p" / "summary.json").read_text())
    summary["plan"][key] = change(summary["plan"][key])
    path.write_text(json.dumps(summary))
    assert words in cli("check", "p", code=1).out


def test_what_only_branching_proved_is_not_confirmed(cli, plans):
    assert "solver's word, and is not confirmed" in cli("check", plans["share"]).out


@pytest.mark.parametrize("name", ["prices", "demands", "connections"])
def test_a_damaged_table_is_named(cli, plans, tmp_path, name):
    shutil.copytree(plans["share"], "p")
    (tmp_path / "p" / f"{name}.parquet").write_text("half")
    assert f"{name}.parquet: missing or damaged" in cli("check", "p", code=2).err

"""`design receivers`, against trying every placement."""

import itertools
import json
import signal
import threading
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from support import EFFORT, SHELL, TOWNS, close, refusal, towns, wait_until

import qssp_opt as qssp
from qssp_opt.planning.design import placement, receivers, samples
from qssp_opt.planning.design.ceilings import Ceilings
from qssp_opt.planning.design.slot_lp import Box

START = "2023-05-29T00:00Z"


def network_of(seed):
    """Near stations under many satellites, which makes odd cycles common."""
    rng = np.random.default_rng(seed)
    stations = pd.DataFrame(
        {
            "name": list("ABCDE"),
            "lat": rng.uniform(44, 52, 5),
            "lon": rng.uniform(0, 12, 5),
            "receivers": rng.choice(["0", "1", "1", "1", "1", "2", "unlimited"], 5),
        }
    )
    stations.loc[0, "receivers"] = "1"
    limits = {"transmitters": int(rng.choice([1, 1, 2])), "pair_limit": int(rng.choice([1, 1, 3]))}
    return qssp.Network(orbits="walker:53:900/30/7:900", stations=stations, **limits)


def slots_of(design, shift=0):
    scenario, builder = design.scenario, qssp.SlotBuilder(design.scenario)
    after = ((slot + shift) * scenario.every for slot in range(scenario.slots))
    return [builder.build(scenario.start + timedelta(seconds=seconds)) for seconds in after]


def mean_optimum(slots, added=(), method="exact"):
    more = np.array([list(added).count(name) for name in slots[0].stations])
    changed = (slot.replace(receivers=slot.receivers + more) for slot in slots)
    return np.mean([qssp.solve(slot, method).objective for slot in changed])


def spelt_out(added):
    return [name for name, count in added.items() for _ in range(count)]


@pytest.mark.parametrize("seed", range(8 * EFFORT))
def test_the_placement_is_the_best_of_all(seed):
    budget = 1 + seed % 3
    design = qssp.design_receivers(network_of(seed), budget, slots=3, gap=0)
    slots = slots_of(design)
    every = itertools.combinations_with_replacement("ABCDE", budget)
    best = max(mean_optimum(slots, added) for added in every)
    assert design.before == close(mean_optimum(slots, method="ilp"))
    assert design.before + design.gain == close(best, 1e-8)
    assert mean_optimum(slots, spelt_out(design.added), "ilp") == close(best, 1e-8)
    assert (design.status, design.gap) == ("optimal", 0)
    assert design.before + design.bound >= best


@pytest.mark.parametrize("seed", range(6 * EFFORT))
def test_a_ceiling_holds_for_every_placement_even_outside_its_box(seed):
    scenario, builder = samples.opened(network_of(seed), slots=1, start=START)
    (make,) = receivers._slot_lps(scenario, builder, 3, lambda _: None)
    lp, slot, rng = make(), builder.slot(scenario.start).instance, np.random.default_rng(seed)
    ceilings = Ceilings(1, 15)
    for _ in range(12):
        low = rng.integers(0, 2, 5).astype(float)
        box = Box(low, low + rng.integers(0, 3, 5))
        point = np.where(rng.random(5) < 0.5, box.low, box.high) + rng.normal(0, 0.1, 5)
        ceilings.add([lp.ceiling(point.clip(box.low, box.high), box, rounds=3)], box)
    whole = Box(np.zeros(5), np.full(5, 3.0))
    for added in rng.integers(0, 4, (25, 5)).astype(float):
        optimum = qssp.solve(slot.replace(receivers=slot.receivers + added)).objective
        assert lp.optimum(added)[0] == close(optimum, 1e-8)
        for box in (Box(added, added), Box(added, whole.high), whole):
            assert ceilings.at(added, box) >= optimum * (1 - 1e-9)


def test_cuts_bring_the_bound_below_the_lp():
    design = qssp.design_receivers(qssp.Network(stations="cities:30"), 4, slots=4)
    slots, more = slots_of(design), np.zeros(30)
    for name, count in design.added.items():
        more[slots[0].stations.index(name)] = count
    lp = np.mean([qssp.solve(s.replace(receivers=s.receivers + more), "lp").bound for s in slots])
    assert design.gain <= design.bound < lp - design.before
    assert design.gap <= 0.005


def test_each_step_and_the_confirmed_gain_are_true_optima(tmp_path):
    design = qssp.design_receivers(towns(tmp_path, slots=4), 3, jobs=2)
    slots, so_far = slots_of(design), []
    assert design.scenario.every == 86400 / 4
    assert design.steps.receivers.tolist() == [1, 2, 3]
    for step in design.steps.itertuples():
        so_far += spelt_out(step.added)
        assert design.before + step.gain == close(mean_optimum(slots, so_far), 1e-8)
    assert sorted(so_far) == sorted(spelt_out(design.added))
    assert design.steps.adds.sum() == close(design.gain)
    others = [[slot] for slot in slots_of(design, shift=0.5)]
    gains = [mean_optimum(slot, so_far) - mean_optimum(slot) for slot in others]
    assert design.confirmed_gain == close(np.mean(gains), 1e-7)
    assert design.standard_error == close(np.std(gains, ddof=1) / 2, 1e-6)


def test_slots_in_a_row_are_confirmed_on_those_that_follow(tmp_path):
    design = qssp.design_receivers(towns(tmp_path), 1, slots=3, every=60)
    assert design.confirmed_before == close(mean_optimum(slots_of(design, shift=3)))


def test_receivers_that_add_nothing_are_left_out(tmp_path):
    design = qssp.design_receivers(towns(tmp_path, slots=2), 500)
    unlimited = [slot.replace(receivers=None) for slot in slots_of(design)]
    assert design.before + design.gain == close(mean_optimum(unlimited))
    assert 0 < sum(design.added.values()) <= 15
    ample = qssp.design_receivers(towns(tmp_path, slots=2, receivers=4), 3)
    assert (ample.added, ample.gain, ample.status) == ({}, 0, "optimal")
    assert qssp.design_receivers(towns(tmp_path, slots=2), 0).added == {}


def test_a_sky_with_no_link_says_so(tmp_path, caplog):
    design = qssp.design_receivers(towns(tmp_path, orbits="walker:0:1/1/0:500"), 2)
    assert (design.added, design.gain, design.bound) == ({}, 0, 0)
    assert "no sampled slot has a link" in caplog.text


def test_keys_priorities_and_mean_weights_count(tmp_path):
    pairs = pd.DataFrame(
        {"station_a": list("AAB"), "station_b": list("BCC"), "priority": [1, 9, 2]}
    )
    settings = {"pairs": pairs, "weight": "key-rate", "sampling": "mean", "slots": 4}
    scenario = towns(tmp_path, **settings)
    design = qssp.design_receivers(scenario, 2, gap=0)
    slots = slots_of(design)
    best = max(
        mean_optimum(slots, two) for two in itertools.combinations_with_replacement("ABC", 2)
    )
    assert design.gain > 0
    assert design.before + design.gain == close(best, 1e-8)


def test_with_no_time_there_is_still_a_placement_and_a_bound():
    network = qssp.Network(stations="cities:30")
    hurried = qssp.design_receivers(network, 5, slots=3, time_limit=0)
    best = qssp.design_receivers(network, 5, slots=3)
    assert (hurried.status, len(hurried.steps)) == ("time_limit", 1)
    assert 0.85 * best.gain < hurried.gain <= best.bound <= hurried.bound


def test_ctrl_c_gives_the_best_so_far(cli, file_with, monkeypatch):
    def interrupted(self, deadline):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        wait_until(lambda: self._job.interrupted)

    monkeypatch.setattr(placement.Placement, "order", interrupted)
    flags = ["--orbits", SHELL, "--stations", file_with(TOWNS), "--slots", 3, "--json"]
    found = json.loads(cli("design", "receivers", "--budget", 2, *flags, code=130).out)
    assert found["status"] == "interrupted"
    assert [step["added"] for step in found["steps"]] == [found["added"]]
    assert 0 < found["gain"] <= found["bound"]


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet"])
def test_the_saved_stations_give_the_gain(ending, cli, file_with):
    rows = zip(
        TOWNS.split(), ["receivers,radius_m", "1,", "1,0.5", "unlimited,", ",", "0,2"], strict=True
    )
    flags = ["--orbits", SHELL, "--stations", file_with("\n".join(map(",".join, rows)))]
    ran = cli(
        "design", "receivers", "--budget", 3, *flags, "--slots", 1, "--json", "-o", f"s.{ending}"
    )
    found = json.loads(ran.out)
    slot = qssp.SlotBuilder(qssp.Network(orbits=SHELL, stations=f"s.{ending}")).build()
    assert found["gain"] > 0
    assert qssp.solve(slot).objective == close(found["before"] + found["gain"])


def test_the_words_and_the_page(cli, awkward_stations, visit, tmp_path):
    flags = ["--orbits", SHELL, "--stations", awkward_stations, "--slots", 4, "--report", "r.html"]
    ran = cli("design", "receivers", "--budget", 5, *flags)
    assert "With 5 more receivers" in ran.out
    assert "</script>" in visit(tmp_path / "r.html").inner_text("table")


def test_refusals(cli, file_with, tmp_path, monkeypatch):
    for budget in (-1, 1.5, "2", 10**7):
        refusal(lambda b=budget: qssp.design_receivers(qssp.Network(), b), "the budget is")
    refusal(lambda: qssp.design_receivers(towns(tmp_path, receivers=None), 1), "unlimited")
    refusal(lambda: qssp.design_receivers("towns.csv", 1), "give a Network")
    refusal(lambda: qssp.design_receivers(qssp.Network(), 1, slots=0), "slots must be")
    stations = file_with(TOWNS, "own.csv")
    ran = cli("design", "receivers", "--budget", 1, "--stations", stations, "-o", stations, code=2)
    assert "also an input" in ran.err
    monkeypatch.setattr(receivers, "MOST_LINKS", 10)
    refusal(lambda: qssp.design_receivers(towns(tmp_path), 1), "links in the sampled slots")

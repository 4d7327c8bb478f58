"""Every method on relayed links, against enumeration."""

import csv

import highspy
import msgspec
import pytest
from support import (
    EFFORT,
    all_schedules,
    close,
    counts_of,
    enumerated_optimum,
    horizon_optimum,
    refusal,
    relayed_instance,
    value_of,
)

import qssp_opt as qssp
from qssp_opt.problem.solution import Cut, Price
from qssp_opt.problem.special import special_cases
from qssp_opt.solvers.explain import explain
from qssp_opt.solvers.methods import HEURISTICS

ONE_MIRROR = [("S", "A", "B", 3, "R"), ("T", "C", "D", 2, "R")]


@pytest.mark.parametrize("seed", range(60 * EFFORT))
def test_all_methods_agree_with_enumeration(seed):
    instance = relayed_instance(seed)
    schedules = set(all_schedules(instance))
    optimum = max(value_of(instance, counts) for counts in schedules)
    for method in ("exact", "ilp", "cp-sat", "b-matching", "flow", *HEURISTICS):
        try:
            solution = qssp.solve(instance, method, seed=seed)
        except qssp.InputError as error:
            assert "flow does not apply" in str(error) and "flow" not in special_cases(instance)
            continue
        assert counts_of(instance, solution) in schedules
        assert qssp.check(instance, solution).valid
        assert solution.bound is None or solution.bound >= optimum * (1 - 1e-12)
        if method in ("exact", "ilp", "flow", *special_cases(instance)):
            assert (solution.status, solution.objective) == ("optimal", close(optimum))
        if solution.certificate:
            assert qssp.check(instance, solution).certified_bound >= optimum * (1 - 1e-12)
    assert qssp.solve_model(qssp.to_pyomo(instance)).objective == close(optimum, 1e-8)
    bounds = qssp.gap([instance], methods=["lp"], bounds=True).set_index("method").objective
    assert bounds.min() >= optimum * (1 - 1e-9)
    assert bounds["lp"] == close(bounds["lp-bound"], 1e-6)


@pytest.mark.parametrize("seed", range(6 * EFFORT))
def test_exact_agrees_with_highs_where_enumeration_cannot_go(seed):
    instance = relayed_instance(seed, 12, 11, 220, transmitters=1, receivers=1 + seed % 2, relays=1)
    best = qssp.solve(instance)
    assert best.status == "optimal"
    assert best.objective == close(qssp.solve(instance, "ilp").objective, 2e-9)


@pytest.mark.parametrize("method", ["exact", "ilp", "cp-sat", "flow", "b-matching", *HEURISTICS])
def test_one_satellite_is_a_source_and_a_relay_at_once(method):
    ring = [("S", "A", "B", 3, "T"), ("T", "C", "D", 2, "S")]
    instance = qssp.Instance.from_links(ring)
    solution = qssp.solve(instance, method)
    assert solution.objective == enumerated_optimum(instance) == 5
    assert solution.connections[1] == qssp.Connection("T", ("C", "D"), 1, "S")


def test_special_cases_say_that_mirrors_bind(caplog):
    instance = qssp.Instance.from_links(ONE_MIRROR)
    refusal(lambda: qssp.solve(instance, "flow"), "needs 2 mirrors on the relay 'R', which has 1")
    matched = qssp.solve(instance, "b-matching")
    assert (matched.status, matched.objective, matched.bound) == ("feasible", 3, 5)
    assert "mirrors bind" in caplog.text
    assert special_cases(instance) == []
    assert special_cases(instance.replace(relays=2)) == ["flow", "b-matching"]


def faults_of(instance, solution, **changes):
    return " ".join(qssp.check(instance, msgspec.structs.replace(solution, **changes)).faults)


def test_check_finds_a_wrong_relayed_schedule():
    instance = qssp.Instance.from_links(ONE_MIRROR)
    greedy, first = qssp.solve(instance, "global-greedy"), ("S", ("A", "B"), 1, "R")
    for wrong, words in (
        ([first, ("T", ("C", "D"), 1, "R")], "relay 'R' has 2 connections, over its limit of 1"),
        ([("S", ("B", "A"), 1, "R")], "no link from 'S' to 'B' and by 'R' to 'A'"),
        ([("S", ("A", "B"), 1, "T")], "no link"),
        ([("S", ("A", "B"), 1, "nobody")], "no link"),
        ([("S", ("A", "B"), 1)], "no link"),
    ):
        connections = tuple(qssp.Connection(*row) for row in wrong)
        assert words in faults_of(instance, greedy, connections=connections)
    plain = qssp.Instance.from_links([("S", "A", "B", 3), ("R", "A", "B", 1)])
    assert "no link" in faults_of(plain, greedy)


def test_a_tampered_relay_certificate_fails():
    instance = qssp.Instance.from_links(ONE_MIRROR, transmitters=2, receivers=2)
    best = qssp.solve(instance)
    assert best.certificate.prices == (Price(relay="R", price=3),)
    assert qssp.check(instance, best).proof == "certificate"
    for prices, cuts, words in (
        ([Price(relay="R", price=1)], [], "its prices give 4"),
        ([Price(relay="S", price=3)], [], "its prices give 8"),
        ([Price(satellite="R", price=3)], [], "its prices give 11"),
        ([Price(relay="Q", price=3)], [], "which the instance lacks"),
        ([Price(relay="R", price=-3)], [], "prices must be finite"),
        ([Price(relay="R", satellite="S", price=3)], [], "should name one"),
        ([], [Cut(satellites=("S", "T"), relays=("R",), limit=1, price=3)], "members give 2"),
        ([], [Cut(relays=("R", "R"), limit=1, price=3)], "names a limit twice"),
    ):
        forged = msgspec.structs.replace(best.certificate, prices=(*prices,), cuts=(*cuts,))
        assert words in faults_of(instance, best, certificate=forged)
    assert "its prices give 6" in faults_of(instance.replace(relays=2), best)
    assert "has no limit" in faults_of(instance.replace(relays=None), best)


def test_a_cut_may_hold_a_mirror(tmp_path):
    """Each two of these links share a limit: a source, a mirror or a station."""
    odd = [("S", "A", "B", 1.0, "R"), ("T", "C", "D", 1.1, "R"), ("S", "C", "E", 1.2, "Q")]
    instance = qssp.Instance.from_links(odd)
    qssp.write(best := qssp.solve(instance), tmp_path / "best.json")
    assert [cut.relays for cut in best.certificate.cuts] == [("R",)]
    assert qssp.check(instance, qssp.read_solution(tmp_path / "best.json")).proof == "certificate"


def test_explain_prices_a_mirror():
    instance = qssp.Instance.from_links(ONE_MIRROR, transmitters=2, receivers=None, pair_limits=1)
    (found,) = explain(instance, qssp.solve(instance))
    assert (found.kind, found.id, found.limit, found.resolved_gain) == ("relay", "R", 1, 2)
    closed = instance.replace(relays=0)
    assert [(b.id, b.resolved_gain) for b in explain(closed, qssp.solve(closed))] == [("R", 3)]


def test_the_model_and_its_export_have_the_mirrors(cli):
    instance = qssp.Instance.from_links([*ONE_MIRROR, ("R", "E", "F", 1)])
    model = qssp.to_pyomo(instance)
    assert list(model.relay_limit) == [instance.satellites.index("R")]
    model.relay_limit.deactivate()
    assert qssp.solve_model(model).objective == 6
    qssp.write(instance, "slot.json")
    cli("export", "slot.json", "-o", "slot.mps")
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.readModel("slot.mps")
    solver.run()
    assert solver.getInfo().objective_function_value == 4
    with open("slot.mps.links.csv") as file:  # noqa: PTH123
        assert [row["relay"] for row in csv.DictReader(file)] == ["R", "R", ""]


def test_another_relay_or_its_other_station_is_a_new_connection():
    ways = [("S", "A", "B", 1, "R"), ("S", "B", "A", 1, "R"), ("S", "B", "A", 1, "Q")]
    slots = [qssp.Instance.from_links([way]) for way in (ways[0], *ways)]
    assert qssp.solve_model(qssp.horizon_to_pyomo(slots, 0.5)).objective == close(2.5)
    assert horizon_optimum(slots, 0.5) == 2.5

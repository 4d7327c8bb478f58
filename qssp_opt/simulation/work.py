"""A worker's job: build and solve a few slots in a row. It touches no file."""

import io
import pickle
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from qssp_opt.files.errors import located
from qssp_opt.network.builder import Builder, Slot
from qssp_opt.network.ground.weather.series import Weather
from qssp_opt.problem.arrays import Floats, Ints, find
from qssp_opt.problem.feasibility import audit, connections_of, locate
from qssp_opt.problem.instance import Instance
from qssp_opt.problem.solution import Solution, checked_gap
from qssp_opt.problem.writing import dump
from qssp_opt.simulation.policies.history import Choice, History
from qssp_opt.simulation.policies.weights import weighted
from qssp_opt.simulation.scenario import PLAN, Scenario, bare, is_plan, time_of
from qssp_opt.solvers.dispatch import reference_of, run_method, uninterrupted
from qssp_opt.solvers.methods import method_named
from qssp_opt.solvers.own.names import OwnName

Planned = tuple[Ints, Ints]  # a slot's link keys, and their counts


@dataclass(frozen=True)
class Scheduled:
    """One method's work in one slot."""

    scores: dict[str, Any]
    choice: Choice
    columns: dict[str, Floats | Ints]


@dataclass(frozen=True)
class SlotResult:
    slot: int
    methods: dict[str, Scheduled]
    facts: dict[str, Any]
    visible_pairs: Ints
    instance_file: bytes | None


@dataclass(frozen=True)
class Task:
    job: bytes  # the scenario and its builder, pickled once and unpacked once by each worker
    weather: Weather | None  # of these slots alone, since years of it would slow every task
    slots: range
    methods: tuple[str, ...]
    history: History | None  # for a policy that remembers, which gives each method its own task
    planned: dict[int, Planned]  # for the method "plan", in the slots where it connects anything

    def opened(self) -> tuple[Scenario, Builder]:
        scenario, builder = _unpack_job(self.job)
        return scenario, builder.under(self.weather)

    def __call__(self) -> list[SlotResult]:
        return run_task(self)


class Tasks:
    """Makes the tasks of one run."""

    def __init__(
        self, scenario: Scenario, builder: Builder, planned: dict[int, Planned] | None = None
    ) -> None:
        self._planned = planned or {}
        self.scenario, self.builder, self._weather = scenario, builder, builder.model.weather
        builder = builder.under(None)
        builder.network = bare(scenario)
        self._job = pickle.dumps((builder.network, builder))

    def make(self, slots: range, methods: tuple[str, ...], history: History | None) -> Task:
        reach = (slots.start, slots.stop + self.scenario.lookahead)
        start, end = (time_of(self.scenario, slot).timestamp() for slot in reach)
        weather = self._weather and self._weather.between(start, end)
        planned = {slot: self._planned[slot] for slot in slots if slot in self._planned}
        return Task(self._job, weather, slots, methods, history, planned)


@lru_cache(maxsize=2)
def _unpack_job(job: bytes) -> tuple[Scenario, Builder]:
    scenario, builder = pickle.loads(job)
    return scenario, builder


def run_task(task: Task) -> list[SlotResult]:
    scenario, builder = task.opened()
    reach = scenario.lookahead if scenario.switch_time else 1
    leads = task.methods[0] == scenario.methods[0]  # one task a slot reports the slot itself
    fairness = scenario.fairness if scenario.policy == "fair" else 0.0
    window: list[Slot] = []
    results = []
    for number in task.slots:
        with located(f"slot {number}"):
            window = window[1:]
            for ahead in range(number + len(window), min(number + reach, scenario.slots)):
                window.append(builder.slot(time_of(scenario, ahead)))
            slot = window[0]
            instance = slot.instance
            if task.history:
                instance = weighted(window, task.history, fairness)
            best = _solve(scenario, instance, "exact", number)
            methods = {}
            for method in task.methods:
                if is_plan(scenario):
                    solution = _as_planned(slot, task.planned.get(number))
                else:
                    is_exact = method == "exact"
                    solution = best if is_exact else _solve(scenario, instance, method, number)
                methods[str(method)] = _scheduled(slot, solution, best)
                if task.history:
                    task.history.advance(methods[method].choice)
            facts, saved = {}, None
            if leads:
                plain = _solve(scenario, slot.instance, "exact", number) if task.history else best
                facts = _facts(slot) | {"ceiling": reference_of(plain)[0]}
                saved = _packed(slot.instance) if scenario.save_instances else None
        results.append(SlotResult(number, methods, facts, slot.pair_keys, saved))
    return results


def _solve(scenario: Scenario, instance: Instance, method: str, slot: int) -> Solution:
    # Each slot has its own seed, so that no result depends on how slots are shared out.
    seed = scenario.seed << 32 | slot
    if isinstance(method, OwnName):  # which may use a generator that takes only 32 bits
        seed = int(np.random.SeedSequence(seed).generate_state(1)[0])
    limit = method_named(method).limit_when_scored(scenario.time_limit)
    return uninterrupted(run_method(instance, method, limit, seed))


def _as_planned(slot: Slot, planned: Planned | None) -> Solution:
    keys, counts = planned or (np.zeros(0, dtype=np.int64),) * 2
    links = find(slot.link_keys, keys)
    if (links < 0).any():
        raise RuntimeError("the plan uses a link that its slot does not have")
    found = audit(slot.instance, connections := connections_of(slot.instance, links, counts))
    if found.faults:
        raise RuntimeError(f"the plan breaks a limit: {found.faults[0]}")
    return Solution(
        method=PLAN,
        status="feasible",
        objective=found.objective,
        bound=None,
        connections=connections,
        seconds=0.0,
    )


def _scheduled(slot: Slot, solution: Solution, best: Solution) -> Scheduled:
    instance = slot.instance
    links = locate(instance, solution.connections)
    counts = np.array([c.count for c in solution.connections], dtype=np.int64)
    reference, kind = reference_of(best)
    scores = {
        "status": solution.status,
        "objective": solution.objective,
        "reference": reference,
        "reference_kind": kind,
        "gap": checked_gap(solution.objective, reference),
        "seconds": solution.seconds,
    }
    assert instance.fidelity is not None and instance.satellite_coordinates is not None
    lat, lon = instance.satellite_coordinates[instance.link_satellite[links]].T
    columns = {
        "weight": instance.weight[links],
        "rate": slot.rate[links],
        "key_rate": np.full(len(links), np.nan) if slot.key_rate is None else slot.key_rate[links],
        "fidelity": instance.fidelity[links],
        "daylight": slot.daylight[instance.pairs[instance.link_pair[links]]].sum(axis=1),
        "satellite_lat": lat,
        "satellite_lon": lon,
    }
    return Scheduled(scores, Choice(slot.link_keys[links], counts, slot.amount[links]), columns)


def _facts(slot: Slot) -> dict[str, Any]:
    instance = slot.instance
    return {
        "time": slot.time,
        "links": len(instance.weight),
        "pairs_visible": len(instance.pairs),
        "satellites_in_view": len(instance.satellites),
        "max_satellites_per_pair": int(np.bincount(instance.link_pair).max(initial=0)),
        "max_pairs_per_satellite": int(np.bincount(instance.link_satellite).max(initial=0)),
        "decayed": slot.decayed,
        "runaway": slot.runaway,
    }


def _packed(instance: Instance) -> bytes:
    buffer = io.BytesIO()
    dump(instance, buffer, packed=True)
    return buffer.getvalue()

"""Judge a solution against its instance: the schedule, the claims and the proof."""

import math
from dataclasses import dataclass
from typing import Literal

from qssp_opt.problem.certificate import InvalidCertificate, certified_bound
from qssp_opt.problem.feasibility import audit
from qssp_opt.problem.instance import Instance
from qssp_opt.problem.solution import PROVEN_GAP, Solution, relative_gap

Proof = Literal["certificate", "solver", "none"]


@dataclass(frozen=True)
class Verdict:
    """`proof` is what shows the schedule optimal: arithmetic, a solver's word, or nothing."""

    faults: tuple[str, ...]
    objective: float
    certified_bound: float | None
    proof: Proof

    @property
    def valid(self) -> bool:
        return not self.faults

    def __bool__(self) -> bool:
        return self.valid


def check(instance: Instance, solution: Solution) -> Verdict:
    """Recompute everything that a solution claims, with no solver."""
    found = audit(instance, solution.connections)
    value, faults = found.objective, found.faults
    # A schedule from another program may state no objective, or a rounded one.
    if not math.isnan(solution.objective) and not math.isclose(
        solution.objective, value, rel_tol=1e-6
    ):
        faults.append(f"the objective is given as {solution.objective:.12g}, but is {value:.12g}")
    if solution.bound is not None:
        if solution.bound < value * (1 - 1e-6):
            faults.append(f"the bound {solution.bound:.12g} is below the schedule's {value:.12g}")
        elif solution.status == "optimal" and relative_gap(value, solution.bound) > 1e-6:
            faults.append("the status is optimal, but the objective does not reach the bound")
    bound = None
    if solution.certificate:
        try:
            bound = certified_bound(instance, solution.certificate)
        except InvalidCertificate as error:
            faults.append(f"certificate: {error}")
    proof: Proof = "none"
    if not faults and bound is not None and relative_gap(value, bound) <= PROVEN_GAP:
        proof = "certificate"
    elif not faults and solution.status == "optimal":
        proof = "solver"
    return Verdict(tuple(faults), value, bound, proof)

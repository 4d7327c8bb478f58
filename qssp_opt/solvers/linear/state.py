"""The best point and the best bound of a program so far."""

import math
from dataclasses import dataclass

import numpy as np

from qssp_opt.problem.arrays import Floats
from qssp_opt.problem.rounding import common_unit, round_down
from qssp_opt.problem.solution import PROVEN_GAP
from qssp_opt.solvers.linear.program import Program
from qssp_opt.solvers.search import Job, Progress

_CANCELLING = 0.25  # an objective counts as no smaller than this share of its terms


@dataclass(kw_only=True)
class State(Job):
    """In the program's own terms. A bound of minus infinity says that no point fits."""

    program: Program
    constant: float = 0.0  # what the user's objective adds to cost·x
    scale: float = 1.0  # of the cost, since the state was made
    x: Floats | None = None
    objective: float = -math.inf
    terms: float = 0.0  # the objective if none of its terms were negative
    size: float = 0.0  # of the objective, which a proof is to within a share of
    parent: Job | None = None

    def __post_init__(self) -> None:
        program = self.program
        costed = program.cost != 0
        self.unit = common_unit(np.abs(program.cost)) if program.whole[costed].all() else 0.0

    def rescale(self, factor: float) -> None:
        """Multiply the cost by a power of two."""
        with self._lock:
            self.program = self.program.with_cost(self.program.cost * factor)
            for name in ("constant", "scale", "objective", "bound", "terms", "size", "unit"):
                setattr(self, name, getattr(self, name) * factor)

    def offer(self, x: Floats) -> bool:
        """Keep a point if it fits and is better. Whether it fits."""
        cost = self.program.cost
        if not self.program.admits(x):
            return False
        terms = (cost * x)[np.flatnonzero(x)]
        value = math.fsum(terms.tolist())
        total = float(np.abs(terms).sum())
        floor = _CANCELLING * total
        if not total and cost.any():  # the least that one term could add is then the yardstick
            floor = float(np.abs(cost[cost != 0]).min())
        with self._lock:
            if value > self.objective and not self._closed:
                self.x, self.objective, self.terms = x, value, total
                self.size = max(abs(value), floor)
        return True

    def tighten(self, bound: float) -> None:
        with self._lock:
            if not self._closed:
                self.bound = min(self.bound, self.rounded(bound))

    def rounded(self, bound: float) -> float:
        return round_down(bound, self.unit) if math.isfinite(bound) else bound

    def reached(self, gap: float) -> bool:
        return self.bound <= self.objective + gap * self.size

    @property
    def cutoff(self) -> float:
        """A part of the search whose bound is no higher than this can be dropped."""
        if self.x is None:
            return -math.inf
        allowed = self.gap * abs(self.objective + self.constant)
        return self.objective + max(allowed, PROVEN_GAP / 2 * self.size)

    @property
    def stopped(self) -> bool:
        return super().stopped or (self.parent is not None and self.parent.stopped)

    @property
    def finished(self) -> bool:
        return self.bound <= self.cutoff or self.stopped

    def results(self) -> tuple[float, float]:
        """The objective and the bound with their constant, at the first scale."""
        with self._lock:
            objective, bound = self.objective + self.constant, self.bound + self.constant
            return objective / self.scale, bound / self.scale

    def _waiting(self, progress: Progress | None) -> None:
        if progress:
            progress(*self.results())

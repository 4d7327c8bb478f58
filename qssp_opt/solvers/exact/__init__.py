"""The `exact` method. docs/exact.md explains it, and why its bound is valid."""

from qssp_opt.problem.instance import Instance
from qssp_opt.solvers.exact.engine import Engine
from qssp_opt.solvers.search import Search


def exact(_: Instance, search: Search) -> None:
    Engine(search).run()

"""Bring rows and continuous variables into the range that HiGHS's absolute tolerances suit.

Every factor is a power of two, which loses no digits.
"""

from dataclasses import replace

import numpy as np

from qssp_opt.problem.arrays import Floats
from qssp_opt.solvers.linear.program import Program

_TOP_EXPONENT = 30  # of a row's largest factor
_FAR = 2.0**10
_ENDLESS = 1e20  # HiGHS takes this for infinite


def scaled(program: Program) -> tuple[Program, Floats]:
    """The same program, and the unit of each of its variables in the terms of the given one."""
    unit = _units(program)
    matrix = program.matrix.copy()
    matrix.data *= unit[matrix.indices]
    top = np.zeros(len(program.most))
    np.maximum.at(top, program.row_of_entry, np.abs(matrix.data))
    # A row of fixed variables alone is left with its sides.
    sides = np.abs(np.nan_to_num([program.least, program.most], posinf=0, neginf=0)).max(axis=0)
    exponent = np.frexp(np.where(top > 0, top, np.maximum(sides, 1)))[1]
    factor = np.ldexp(1.0, np.minimum(exponent.clip(1, _TOP_EXPONENT) - exponent, 1000))
    matrix.data *= factor[program.row_of_entry]
    result = replace(
        program,
        cost=program.cost * unit,
        lower=_opened(program.lower / unit, -np.inf),
        upper=_opened(program.upper / unit, np.inf),
        matrix=matrix,
        least=_opened(program.least * factor, -np.inf),
        most=_opened(program.most * factor, np.inf),
    )
    return result.with_whole_limits(), unit


def _opened(limits: Floats, infinity: float) -> Floats:
    return np.where(limits * np.sign(infinity) >= _ENDLESS, infinity, limits)


def _units(program: Program) -> Floats:
    """A variable that stands for a rate, as the worst pair's does, takes the rates' size.

    Its size in a row is the largest factor of a count there, over its own. It is scaled only
    where all its rows agree that it is far from 1.
    """
    size = len(program.cost)
    is_count = program.whole | program.is_link
    if is_count.all():
        return np.ones(size)
    row, column = program.row_of_entry, program.matrix.indices
    factor, counted = np.abs(program.matrix.data), is_count[column]
    top = np.zeros(len(program.most))
    np.maximum.at(top, row[counted], factor[counted])
    telling = ~counted & (top[row] > 0)
    sizes = top[row[telling]] / factor[telling]
    smallest, largest = np.full(size, np.inf), np.zeros(size)
    np.minimum.at(smallest, column[telling], sizes)
    np.maximum.at(largest, column[telling], sizes)
    told = largest > 0
    smallest = np.minimum(smallest, np.maximum(-program.lower, program.upper))
    unit = np.select(
        [told & (smallest > _FAR), told & (largest < 1 / _FAR)], [smallest, largest], 1
    )
    powers: Floats = np.ldexp(1.0, np.frexp(unit)[1] - 1)
    return powers

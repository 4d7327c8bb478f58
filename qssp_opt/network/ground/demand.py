"""The paper's F: the pairs that want service, with their priorities and limits."""

from dataclasses import dataclass

import numpy as np

from qssp_opt.files.errors import StrPath, located, quote
from qssp_opt.files.tables import Column, Layout, account_for, read_table
from qssp_opt.network.ground.stations import Stations
from qssp_opt.problem.arrays import Floats, Ints
from qssp_opt.problem.table_layouts import PAIR_COLUMNS

_COLUMNS = ("station_a", "station_b", "priority", "limit")


def _headerless(values: list[str]) -> tuple[str, ...] | None:
    numbers = all(not value or value[0].isdigit() or value == "unlimited" for value in values[2:])
    return _COLUMNS if 2 <= len(values) <= 4 and numbers else None


_LAYOUT = Layout(
    columns={
        **PAIR_COLUMNS,
        "priority": Column("priority weight", hints="prio|weight|importance"),
        "limit": Column("limit maxconnections pairlimit connections max", hints="limit|capacity"),
    },
    required=_COLUMNS[:2],
    example="station_a,station_b,priority,limit",
    headerless=_headerless,
)


@dataclass(frozen=True)
class Demand:
    """Sorted pair keys, with a priority and a limit (NaN for the default) for each."""

    keys: Ints
    priority: Floats
    limit: Floats


def read_demand(path: StrPath, stations: Stations, encoding: str | None = None) -> Demand:
    wanted: dict[int, tuple[str, float, float]] = {}
    with located(path):
        table = read_table(path, _LAYOUT, encoding)
        rows = list(table)
        # "a,b" is a header unless stations really have those names.
        first = [value.casefold() for value in rows[0].values[:2]]
        if first == ["a", "b"] and not {"a", "A"} & set(stations.ids):
            del rows[0]
        for row in rows:
            low, high = sorted(stations.named_in(row, column) for column in _COLUMNS[:2])
            if low == high:
                raise row.error(f"both stations are {quote(stations.ids[low])}; name two")
            key = low * len(stations.ids) + high
            if key in wanted:
                raise row.error(f"the same pair as {wanted[key][0]}; keep one")
            priority = row.number("priority", 0, 1e12) if row.has("priority") else 1.0
            wanted[key] = row.place, priority, row.limit("limit")
    account_for(table)
    keys = sorted(wanted)
    priority_column, limit = np.array([wanted[key][1:] for key in keys]).reshape(-1, 2).T
    return Demand(np.array(keys, dtype=np.intp), priority_column, limit)

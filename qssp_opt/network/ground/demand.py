"""The paper's F: the pairs that want service, with their priorities, limits and demands."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from qssp_opt.files.errors import InputError, StrPath, located, quote
from qssp_opt.files.tables import Column, Layout, Row, Table, account_for, find_table, read_table
from qssp_opt.files.tables.units import TIME, Quantity
from qssp_opt.network.ground.stations import Stations
from qssp_opt.problem.arrays import Floats, Ints, find
from qssp_opt.problem.table_layouts import PAIR_COLUMNS

_COLUMNS = ("station_a", "station_b", "priority", "limit")
_AMOUNT = Quantity(
    {
        "pairs pair ebits": 1.0,
        "bits bit": 1.0,
        "kbit kbits": 1e3,
        "mbit mbits": 1e6,
        "gbit gbits": 1e9,
        "thousand thousands k": 1e3,
        "million millions m": 1e6,
        "billion billions g": 1e9,
    },
    "entangled key secret total",
)
_LEAST_DEMAND, _MOST_DEMAND = 1e-6, 1e24
CLOCK_SECONDS = 1e-5  # Unix times are floats


def _headerless(values: list[str]) -> tuple[str, ...] | None:
    numbers = all(not value or value[0].isdigit() or value == "unlimited" for value in values[2:])
    return _COLUMNS if 2 <= len(values) <= 4 and numbers else None


_LAYOUT = Layout(
    columns={
        **PAIR_COLUMNS,
        "priority": Column("priority weight", hints="prio|weight|importance"),
        "limit": Column("limit maxconnections pairlimit connections max", hints="limit|capacity"),
        "demand": Column("demand demands demanded", _AMOUNT, hints="demand|requ|need|amount|quota"),
        "from": Column("from validfrom notbefore start", TIME, hints="start|begin|since|earliest"),
        "until": Column("until validuntil to end deadline", TIME, hints="^end|due|latest|till"),
    },
    required=_COLUMNS[:2],
    example="station_a,station_b,priority,limit",
    headerless=_headerless,
)


@dataclass(frozen=True)
class Demand:
    """Sorted pair keys, and columns with a value for each."""

    keys: Ints
    priority: Floats
    limit: Floats  # NaN for the default
    opens: Floats  # Unix times, which are infinite where the file gives none
    closes: Floats
    amount: Floats | None = None  # over a whole run
    unit: str = ""  # "pairs" or "bits", where the file says which
    fault: str = ""  # in the amounts, which only a plan needs

    @property
    def is_timed(self) -> bool:
        return bool(np.isfinite(self.opens).any() or np.isfinite(self.closes).any())

    def priorities(self, keys: Ints, start: Floats, seconds: float) -> Floats:
        """Of each of these pairs, or 0 unless it wants the whole slot from its own Unix time."""
        at = find(self.keys, keys)
        begun = self.opens[at] <= start + CLOCK_SECONDS
        wanted = (at >= 0) & begun & (start + seconds <= self.closes[at] + CLOCK_SECONDS)
        return self.priority[at] * wanted


def read_demand(path: StrPath, stations: Stations, encoding: str | None = None) -> Demand:
    wanted: dict[int, Row] = {}
    values = {}
    with located(path):
        table = _with_from_as_a_time(read_table(path, _LAYOUT, encoding))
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
                raise row.error(f"the same pair as {wanted[key].place}; keep one")
            priority = row.number("priority", 0, 1e12) if row.has("priority") else 1.0
            wanted[key], values[key] = row, (priority, row.limit("limit"), *_times(row))
    keys = sorted(wanted)
    columns = np.array([values[key] for key in keys]).reshape(-1, 4).T
    demand = Demand(np.array(keys, dtype=np.intp), *columns)
    if "demand" in table.index:
        try:
            amounts = {key: _amount(row) for key, row in wanted.items()}
            demand = replace(demand, amount=np.array([amounts[k] for k in keys]), unit=_unit(table))
        except InputError as error:
            demand = replace(demand, fault=f"{path}: {error}")
    account_for(table)
    return demand


def _with_from_as_a_time(table: Table) -> Table:
    """Beside `until`, `from` is a time, unless no other column can be the first station."""
    if "until" in table.index and table.header("station_a").casefold() == "from":
        station = _LAYOUT.columns["station_a"]
        station = replace(station, spellings=station.spellings.replace(" from ", " "))
        layout = replace(_LAYOUT, columns={**_LAYOUT.columns, "station_a": station})
        with suppress(InputError):
            other = find_table([table.grid], layout, table.path)
            return other if other.written else table
    return table


def _times(row: Row) -> tuple[float, float]:
    opens = row.time("from").timestamp() if row.has("from") else -math.inf
    closes = row.time("until").timestamp() if row.has("until") else math.inf
    if closes <= opens:
        raise row.error(
            f"{quote(row.text('until'))} is not after {quote(row.text('from'))}; "
            "a date alone means the start of that day"
        )
    return opens, closes


def _amount(row: Row) -> float:
    if not row.has("demand"):
        raise row.error(
            "the demand is empty; fill it in, with 0 for a pair that takes what is left"
        )
    amount = row.number("demand", 0, _MOST_DEMAND)
    if 0 < amount < _LEAST_DEMAND:
        raise row.error(f"the demand is {amount:g}; give 0, or at least {_LEAST_DEMAND:g}")
    return amount


def _unit(table: Table) -> str:
    names = {table.unit("demand").name, *table.cell_units.get("demand", ())}
    kinds = {"pairs"} & names | {"bits" for name in names if "bit" in name}
    if len(kinds) > 1:
        raise InputError("some demands are in pairs and some in bits; use one of the two")
    return "".join(kinds)

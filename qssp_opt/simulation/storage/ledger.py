"""Turn workers' results into table rows, in slot order, and charge for switching."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from qssp_opt.network.builder import Builder
from qssp_opt.network.earth import distance_km
from qssp_opt.problem.arrays import Floats, Ints
from qssp_opt.simulation.flight import fly
from qssp_opt.simulation.policies.history import Choice, History
from qssp_opt.simulation.scenario import Scenario, switch_share
from qssp_opt.simulation.work import SlotResult


def _schema(**columns_by_type: str) -> list[tuple[str, Any]]:
    return [
        (name, pa.type_for_alias(kind))
        for kind, names in columns_by_type.items()
        for name in names.split()
    ]


_FLOWN = ("flown_rate", "flown_key_rate", "flown_sifted_rate", "flown_wrong_rate")

_REPORTED_SLOTS = pa.schema(
    [
        *_schema(int64="slot"),
        ("time", pa.timestamp("us", "UTC")),
        *_schema(
            string="method status reference_kind",
            double="objective reference gap seconds rate gross_rate key_rate value ceiling",
            int64="connections new_connections handovers busiest_station links pairs_visible "
            "satellites_in_view max_satellites_per_pair max_pairs_per_satellite decayed runaway",
        ),
    ]
)
_REPORTED_CONNECTIONS = pa.schema(
    _schema(int64="slot", string="method satellite station_a station_b")
    + _schema(
        int64="count new age daylight",
        double="weight rate key_rate delivered fidelity distance_km satellite_lat satellite_lon",
    )
)
SLOTS = pa.schema([*_REPORTED_SLOTS, *_schema(double=" ".join(_FLOWN[:2]))])
CONNECTIONS = pa.schema([*_REPORTED_CONNECTIONS, *_schema(double=" ".join(_FLOWN))])


class Ledger:
    def __init__(self, scenario: Scenario, builder: Builder) -> None:
        self._scenario, self._builder = scenario, builder
        self._satellites = builder.constellation.ids
        self._stations = np.array(builder.stations.ids, dtype=object)
        self._coordinates = builder.coordinates
        self._size = len(self._stations)
        self._satellite_at = {name: at for at, name in enumerate(self._satellites)}
        self._station_at = {name: at for at, name in enumerate(self._stations)}
        self.histories = {
            method: History(switch_share(scenario), self._size) for method in scenario.methods
        }

    def record(self, results: list[SlotResult]) -> dict[str, Any]:
        """The tables of the next few slots."""
        rows = []
        pieces: defaultdict[str, list[Any]] = defaultdict(list)
        for result in results:
            for method, scheduled in result.methods.items():
                choice, columns = scheduled.choice, scheduled.columns
                change = self.histories[method].advance(choice)
                ends = np.concatenate(np.divmod(choice.link_keys % self._size**2, self._size))
                keyed = self._scenario.weight == "key-rate"
                totals = {
                    "rate": change.served @ columns["rate"],
                    "gross_rate": choice.counts @ columns["rate"],
                    "key_rate": change.served @ columns["key_rate"] if keyed else None,
                    "value": change.served @ columns["weight"],
                    "connections": choice.counts.sum(),
                    "new_connections": change.new.sum(),
                    "handovers": change.new.sum() if result.slot else 0,
                    "busiest_station": int(
                        np.bincount(ends, np.tile(choice.counts, 2)).max(initial=0)
                    ),
                }
                rows.append(
                    {
                        "slot": result.slot,
                        "method": method,
                        **result.facts,
                        **scheduled.scores,
                        **totals,
                    }
                )
                more = {
                    "slot": np.full(len(choice.counts), result.slot),
                    "method": np.full(len(choice.counts), method, dtype=object),
                    "key": choice.link_keys,
                    "count": choice.counts,
                    "new": change.new,
                    "age": change.age,
                    "delivered": change.served * columns["rate"],
                }
                for name, column in (columns | more).items():
                    pieces[name].append(column)
        pairs, seen = np.unique(
            np.concatenate([r.visible_pairs for r in results]), return_counts=True
        )
        connections = self._connections({k: np.concatenate(v) for k, v in pieces.items()})
        tables = self.with_flown(pa.Table.from_pylist(rows, _REPORTED_SLOTS), connections)
        return tables | {"visible": pa.table({"pair": pairs, "slots": seen})}

    def with_flown(self, slots: Any, connections: Any) -> dict[str, Any]:
        """The two tables of some slots in a row, with what their connections really deliver."""
        methods, first = self._scenario.methods, slots["slot"][0].as_py()
        method = _positions(connections["method"], {name: at for at, name in enumerate(methods)})
        row = (connections["slot"].to_numpy() - first) * len(methods) + method
        satellite, *ends = self._links(connections)
        use = (connections[name].to_numpy() for name in ("slot", "count", "new"))
        flown = fly(self._scenario, self._builder, satellite, np.column_stack(ends), *use)
        totals = [np.bincount(row, column, len(slots)).astype(float) for column in flown[:2]]
        return {
            "connections": _extended(connections, _REPORTED_CONNECTIONS, flown, CONNECTIONS),
            "slots": _extended(slots, _REPORTED_SLOTS, totals, SLOTS),
        }

    def _links(self, connections: Any) -> tuple[Ints, Ints, Ints]:
        return (
            _positions(connections["satellite"], self._satellite_at),
            _positions(connections["station_a"], self._station_at),
            _positions(connections["station_b"], self._station_at),
        )

    def _connections(self, columns: dict[str, Any]) -> Any:
        satellite, pair = np.divmod(columns.pop("key"), self._size**2)
        first, second = np.divmod(pair, self._size)
        columns |= {
            "satellite": self._satellites[satellite],
            "station_a": self._stations[first],
            "station_b": self._stations[second],
            "distance_km": distance_km(self._coordinates[first], self._coordinates[second]),
        }
        return pa.table(columns, schema=_REPORTED_CONNECTIONS)

    def replay(self, parts: Iterable[tuple[range, Any]]) -> None:
        """Rebuild the histories from stored connections, by the very steps that made them."""
        amount = "key_rate" if self._scenario.weight == "key-rate" else "rate"
        for slots, table in parts:
            satellite, first, second = self._links(table)
            keys = (satellite * self._size + first) * self._size + second
            slot, methods, counts, amounts = (
                table[name].to_numpy() for name in ("slot", "method", "count", amount)
            )
            for method, history in self.histories.items():
                own = methods == method
                for number in slots:
                    rows = own & (slot == number)
                    history.advance(Choice(keys[rows], counts[rows], amounts[rows]))


def _positions(names: Any, index: dict[str, int]) -> Ints:
    return np.array([index[name] for name in names.to_pylist()], dtype=np.int64)


def _extended(table: Any, old: Any, columns: list[Floats], schema: Any) -> Any:
    """A table's old columns and then these. Any that the schema has past them are empty."""
    arrays = [*table.select(old.names).columns, *columns]
    empty = [pa.nulls(len(table), pa.float64())] * (len(schema) - len(arrays))
    return pa.table([*arrays, *empty], schema=schema)

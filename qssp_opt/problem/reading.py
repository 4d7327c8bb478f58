"""Read instance and solution files."""

import codecs
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import msgspec
import numpy as np

from qssp_opt.files import limits, source, typed
from qssp_opt.files.containers import read_bytes
from qssp_opt.files.errors import InputError, StrPath, located, quote, suggest
from qssp_opt.problem import records
from qssp_opt.problem.arrays import Floats, Ints
from qssp_opt.problem.instance import Instance
from qssp_opt.problem.solution import Connection, Solution

File = TypeVar("File", records.InstanceFile, records.SolutionFile)

_TYPED_BY_HAND_BYTES = 64 << 10


def read(path: StrPath) -> Instance:
    """Read an instance file, gzipped or not. Raises InputError if it is malformed."""
    with located(path):
        return _instance(_decode(path, records.InstanceFile, records.INSTANCE_FORMAT))


def read_solution(path: StrPath) -> Solution:
    """Read a solution file. One that states no objective gets NaN; `check` finds the true value."""
    with located(path):
        file = _decode(path, records.SolutionFile, records.SOLUTION_FORMAT)
        for key in ("objective", "bound", "seconds"):
            if not math.isfinite(getattr(file, key) or 0):
                raise InputError(f"{key} is {getattr(file, key)}; give a finite number, or null")
        for at, c in enumerate(file.connections):
            if not abs(c.count) <= limits.CAPACITY:
                raise InputError(f"connections[{at}].count: {c.count:g} is not a count; mend it")
    return Solution(
        method=file.method,
        status=file.status,
        objective=math.nan if file.objective is None else file.objective,
        bound=file.bound,
        seconds=file.seconds or 0.0,
        connections=tuple(map(_connection, file.connections)),
        certificate=file.certificate,
    )


class _Head(msgspec.Struct):
    format: Any = None
    links: msgspec.Raw = msgspec.Raw()


def is_other_json(path: StrPath) -> bool:
    """Whether a file is sound JSON that does not even try to be an instance, as a solution is."""
    try:
        head = msgspec.json.decode(
            read_bytes(path, limits.INSTANCE_BYTES), type=_Head | list[msgspec.Raw]
        )
    except (ValueError, msgspec.DecodeError, RecursionError):
        return False
    return isinstance(head, list) or (head.format != records.INSTANCE_FORMAT and not head.links)


def _connection(record: records.Connection) -> Connection:
    # A fractional count is kept, since it makes a wrong schedule and not a malformed file.
    count: Any = record.count if record.count % 1 else int(record.count)
    first, second = map(_id, record.stations)
    return Connection(_id(record.satellite), (first, second), count)


def _decode(path: StrPath, kind: type[File], name: str) -> File:
    data = read_bytes(path, limits.INSTANCE_BYTES).removeprefix(codecs.BOM_UTF8)
    if source.marked_encoding(data):
        data = source.decode(data, path).encode()
    if len(data) > 4 * limits.LINKS:
        limits.at_most(data.count(b'"satellite"'), limits.LINKS, "links", "split the instance")
        # Empty lists and objects cost 20 times their size in the file, once parsed.
        boxes = data.count(b"{") + data.count(b"[")
        limits.at_most(boxes, 4 * limits.LINKS, "lists and objects", "split the instance")
    try:
        file = msgspec.json.decode(data, type=kind)
    except (ValueError, msgspec.DecodeError, RecursionError):
        file = None
    if file is None or (len(data) < _TYPED_BY_HAND_BYTES and _may_repeat_keys(data, file)):
        # The slow road knows lines, columns and legacy encodings, and words the error well.
        document = source.parse_json(source.decode(data, path))
        typed.check_format(document, name, records.VERSION)
        return typed.convert(document, kind)
    source.check_nesting({"meta": file.meta})
    return file


def _may_repeat_keys(data: bytes, file: msgspec.Struct) -> bool:
    """The fast decoder keeps the last of a repeated key, which a file typed by hand may have."""
    sections = (getattr(file, name) for name in file.__struct_fields__)
    keys = data.count(b'"weight"') + data.count(b'"receivers"') + data.count(b'"max_connections"')
    records_read = sum(len(section) for section in sections if isinstance(section, list))
    return keys != records_read or any(
        data.count(key) > 1 for key in (b'"links"', b'"pairs"', b'"satellites"')
    )


def _id(value: records.Id) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def _positions(
    wanted: list[records.Id], names: list[str], kind: str, place: Callable[[int], str]
) -> Ints:
    index: dict[records.Id, int] = {name: at for at, name in enumerate(names)}
    try:
        return np.fromiter(map(index.__getitem__, wanted), np.intp, len(wanted))
    except KeyError:
        pass
    for value in dict.fromkeys(wanted):
        if _id(value) not in index:
            raise InputError(
                f"{place(wanted.index(value))}: the {kind} {quote(value)} is not in {kind}s; "
                f"add it there, or {suggest(_id(value), names)}"
            )
    return _positions([*map(_id, wanted)], names, kind, place)


def _ends(items: Sequence[records.Link | records.Pair], names: list[str], section: str) -> Ints:
    wanted = [station for item in items for station in item.stations]
    return _positions(wanted, names, "station", lambda at: f"{section}[{at // 2}]").reshape(-1, 2)


def _optional(values: list[float | None], section: str, key: str) -> Floats:
    column = np.array(values, dtype=float)
    if np.isnan(column).sum() > values.count(None):
        at = next(at for at, value in enumerate(values) if value != value)
        raise InputError(f"{section}[{at}].{key}: found NaN; give a number, or leave the key out")
    return column


def _coordinates(items: Sequence[records.Satellite | records.Station], section: str) -> Floats:
    lat = _optional([item.lat for item in items], section, "lat")
    return np.column_stack([lat, _optional([item.lon for item in items], section, "lon")])


def _instance(file: records.InstanceFile) -> Instance:
    satellites = [_id(satellite.id) for satellite in file.satellites]
    stations = [_id(station.id) for station in file.stations]
    links, pairs = file.links, file.pairs
    wanted = [link.satellite for link in links]
    fidelity = [link.fidelity for link in links]
    return Instance(
        satellites=satellites,
        stations=stations,
        link_satellite=_positions(wanted, satellites, "satellite", lambda at: f"links[{at}]"),
        link_stations=_ends(links, stations, "links"),
        weight=[link.weight for link in links],
        transmitters=[satellite.max_connections for satellite in file.satellites],
        receivers=[station.receivers for station in file.stations],
        pairs=None if pairs is None else _ends(pairs, stations, "pairs"),
        pair_limits=None if pairs is None else [pair.max_connections for pair in pairs],
        fidelity=None
        if fidelity.count(None) == len(links)
        else _optional(fidelity, "links", "fidelity"),
        satellite_coordinates=_coordinates(file.satellites, "satellites"),
        station_coordinates=_coordinates(file.stations, "stations"),
        name=file.name,
        meta=file.meta,
    )

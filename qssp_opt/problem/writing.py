"""Write instance and solution files, one record on a line so that they diff well."""

import gzip
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from itertools import islice
from typing import IO

import msgspec
import numpy as np

from qssp_opt.files.errors import InputError, StrPath
from qssp_opt.files.output import replacing
from qssp_opt.files.source import check_nesting
from qssp_opt.problem import records
from qssp_opt.problem.arrays import Floats
from qssp_opt.problem.instance import Instance
from qssp_opt.problem.solution import Solution

_BATCH = 50_000


def write(item: Instance | Solution, path: StrPath) -> None:
    """Write an instance or a solution, whole or not at all. A name ending in .gz is gzipped."""
    with replacing(path) as file:
        dump(item, file, packed=str(path).lower().endswith(".gz"))


def dump(item: Instance | Solution, file: IO[bytes], packed: bool) -> None:
    pieces = _instance_text(item) if isinstance(item, Instance) else _solution_text(item)
    # No name or time in the gzip header, so that equal content gives equal bytes.
    with gzip.GzipFile("", "wb", 6, file, mtime=0) if packed else nullcontext(file) as stream:
        for piece in pieces:
            stream.write(piece.encode(errors="backslashreplace"))


def solution_json(solution: Solution) -> str:
    return "".join(_solution_text(solution))


def _plain(value: object) -> object:
    return (
        value.tolist() if isinstance(value, np.ndarray | np.generic) else msgspec.to_builtins(value)
    )


_json = json.JSONEncoder(ensure_ascii=False, allow_nan=False, default=_plain).encode


def _head(fields: dict[str, object]) -> str:
    return "{\n" + ",\n".join(f'  "{key}": {_json(value)}' for key, value in fields.items())


def _section(key: str, lines: Iterable[str], indent: str = "  ") -> Iterator[str]:
    yield f',\n{indent}"{key}": ['
    rows, step = iter(lines), f"\n{indent}  "
    opening = step
    while batch := list(islice(rows, _BATCH)):
        yield opening + f",{step}".join(batch)
        opening = f",{step}"
    yield "]" if opening == step else f"\n{indent}]"


def _limit(value: float) -> int | None:
    return None if value == math.inf else int(value)


def _nodes(ids: Sequence[str], key: str, limits: Floats, places: Floats | None) -> Iterator[str]:
    for at, name in enumerate(ids):
        place = () if places is None else zip(("lat", "lon"), places[at].tolist(), strict=True)
        known = {axis: value for axis, value in place if not math.isnan(value)}
        yield _json({"id": name, key: _limit(limits[at]), **known})


def _links(instance: Instance, pairs: list[str]) -> Iterator[str]:
    satellites = [_json(name) for name in instance.satellites]
    fidelity = instance.fidelity
    if fidelity is None:
        fidelity = np.broadcast_to(math.nan, len(instance.weight))
    columns = (instance.link_satellite, instance.link_pair, instance.weight, fidelity)
    for start in range(0, len(instance.weight), _BATCH):
        batch = (column[start : start + _BATCH].tolist() for column in columns)
        for satellite, pair, weight, quality in zip(*batch, strict=True):
            tail = "" if quality != quality else f', "fidelity": {quality!r}'
            yield (
                f'{{"satellite": {satellites[satellite]}, "stations": {pairs[pair]}, '
                f'"weight": {weight!r}{tail}}}'
            )


def _instance_text(instance: Instance) -> Iterator[str]:
    head: dict[str, object] = {"format": records.INSTANCE_FORMAT, "version": records.VERSION}
    if instance.name is not None:
        head["name"] = instance.name
    if instance.meta:
        head["meta"] = instance.meta
    check_nesting(head)
    try:
        yield _head(head)
    except (TypeError, ValueError) as error:
        raise InputError(f"meta cannot be written as JSON ({error}); use plain values") from None
    sky = (
        instance.satellites,
        "max_connections",
        instance.transmitters,
        instance.satellite_coordinates,
    )
    ground = instance.stations, "receivers", instance.receivers, instance.station_coordinates
    yield from _section("satellites", _nodes(*sky))
    yield from _section("stations", _nodes(*ground))
    names = [_json(name) for name in instance.stations]
    pairs = [f"[{names[first]}, {names[second]}]" for first, second in instance.pairs.tolist()]
    caps = (_limit(limit) for limit in instance.pair_limits.tolist())
    yield from _section(
        "pairs",
        (
            f'{{"stations": {pair}, "max_connections": {"null" if cap is None else cap}}}'
            for pair, cap in zip(pairs, caps, strict=True)
        ),
    )
    yield from _section("links", _links(instance, pairs))
    yield "\n}\n"


def _solution_text(solution: Solution) -> Iterator[str]:
    stated = not math.isnan(solution.objective)
    yield _head(
        {
            "format": records.SOLUTION_FORMAT,
            "version": records.VERSION,
            "method": solution.method,
            "status": solution.status,
            "objective": solution.objective if stated else None,
            "bound": solution.bound,
            "gap": solution.gap if stated else None,
            "seconds": solution.seconds,
        }
    )
    yield from _section("connections", map(_json, solution.connections))
    if certificate := solution.certificate:
        yield f',\n  "certificate": {{\n    "bound": {_json(certificate.bound)}'
        yield from _section("prices", map(_json, certificate.prices), "    ")
        yield from _section("cuts", map(_json, certificate.cuts), "    ")
        yield "\n  }"
    yield "\n}\n"

"""Layouts that are not one plain table: Open-Meteo's, NASA POWER's JSON, and DWD's station list."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import Any

import msgspec
import pyarrow as pa

from qssp_opt.files.errors import InputError, located
from qssp_opt.files.source import Piece, decode, marked_encoding, parse_json
from qssp_opt.files.tables import Column, Layout, find_table, grids_of
from qssp_opt.files.tables.angles import read_angles
from qssp_opt.files.tables.columns import column_grid
from qssp_opt.files.tables.grids import Grid, as_text
from qssp_opt.files.tables.json_grids import notes_of
from qssp_opt.files.tables.text import Pieces
from qssp_opt.network.ground.positions import LAT, LON
from qssp_opt.network.ground.weather.layout import COLUMNS, INSTEAD
from qssp_opt.network.ground.weather.preamble import Site

# A DWD zip describes its station in a dozen files beside the data. One of them has its position.
DWD_NOTES = re.compile(r"(.*/)?(Metadaten_|BESCHREIBUNG_|DESCRIPTION_)", re.IGNORECASE)
DWD_POSITIONS = re.compile(r"(.*/)?Metadaten_Geographie_.*\.txt", re.IGNORECASE)
JSON_DOWNLOAD = re.compile(r'"(utc_offset_seconds|hourly_units|parameter)"\s*:')

_DWD_LAYOUT = Layout(
    {"id": Column("stationsid"), "lat": LAT, "lon": LON},
    ("id", "lat", "lon"),
    "Stations_id;Stationshoehe;Geogr.Breite;Geogr.Laenge",
)
_SECTIONS = ("hourly", "minutely_15", "daily", "current")  # Open-Meteo's, best first
_HEADER = re.compile(r'\n(?="?(?:location_id|time|latitude)\b)')


def dwd_sites(data: bytes, path: str) -> dict[str, Site]:
    """A station that has moved has a row for each site, and the last is today's."""
    rows = list(find_table(grids_of(data, path, INSTEAD, "latin-1"), _DWD_LAYOUT, path))
    points = zip(rows, read_angles(rows, "lat"), read_angles(rows, "lon"), strict=True)
    return {row.text("id").lstrip("0"): Site("", lat, lon) for row, lat, lon in points}


def fullest_section(pieces: Pieces) -> Pieces:
    """Open-Meteo's CSV has a table for each time step that was asked for. Keep the longest."""
    if "utc_offset_seconds" not in next(pieces())[1][:2000]:
        return pieces
    lines: Counter[str] = Counter()
    for header, (_, text) in _sections(pieces):
        lines[header] += text.count("\n")
    if len(lines) <= 2:
        return pieces
    headers = [header for header in lines if header]
    best = max(headers, key=lambda header: ("cloud" in header, lines[header]))
    return lambda: (piece for header, piece in _sections(pieces) if header in ("", best))


def _sections(pieces: Pieces) -> Iterator[tuple[str, Piece]]:
    """Stretches of lines, each after its header. The list of places has none."""
    header, lists = "", 0
    for number, text in pieces():
        starts = [match.start() for match in _HEADER.finditer("\n" + text)]
        for start, stop in zip([0, *starts], [*starts, len(text)], strict=True):
            part = text[start:stop]
            if part and start in starts:
                line = part[: part.find("\n")]
                lists += "utc_offset_seconds" in line
                header = "" if "utc_offset_seconds" in line else line
            if lists > 1:
                raise InputError(
                    f"line {number}: a second download starts here; give each as a file of its "
                    "own, with --weather repeated or naming their folder"
                )
            if part:
                yield header, (number, part)
            number += part.count("\n")


def json_downloads(data: bytes, path: str) -> Iterator[Grid] | None:
    """A table for each place in an answer of Open-Meteo or NASA POWER, or None for other JSON."""
    if marked_encoding(data):
        data = decode(data, path).encode()
    places = _decoded(data, list[msgspec.Raw] | dict[str, Any])
    first = (
        places
        if isinstance(places, dict)
        else _decoded(places[0], Any)
        if isinstance(places, list) and places
        else None
    )
    if not isinstance(first, dict):
        return None
    properties = first.get("properties")
    if isinstance(properties, dict) and isinstance(properties.get("parameter"), dict):
        return iter([_power(first)])
    if not any(isinstance(first.get(section), dict) for section in _SECTIONS):
        return None
    # Each place is parsed in its turn, since all at once take ten times the file's size.
    rest = map(partial(_decoded, kind=Any), places[1:] if isinstance(places, list) else ())
    return (_open_meteo(place, n) for n, place in enumerate(chain([first], rest), 1))


def _decoded(data: Any, kind: Any) -> Any:
    if not isinstance(data, bytes | msgspec.Raw):
        return data
    try:
        return msgspec.json.decode(data, type=kind)
    except (msgspec.DecodeError, RecursionError, UnicodeError):
        return parse_json(bytes(data).decode(errors="replace"))  # takes NaN, and words any fault


def _open_meteo(place: Any, number: int) -> Grid:
    with located(f"place {number}"):
        sections = [
            s for s in _SECTIONS if isinstance(place, dict) and isinstance(place.get(s), dict)
        ]
        if not sections:
            raise InputError("it has no hourly values; download it again, with hourly=cloud_cover")
        has_cloud = (s for s in sections if any(map(COLUMNS["cloud"].claim, place[s])))
        section = next(has_cloud, sections[0])
        units = _mapping(place.get(f"{section}_units"))
        columns = {_headed(key, units.get(key)): value for key, value in place[section].items()}
        settings = {key: value for key, value in place.items() if not isinstance(value, dict)}
        return column_grid("Open-Meteo JSON", _arrays(columns), list(notes_of(settings)))


def _power(document: dict[str, Any]) -> Grid:
    parameters = document["properties"]["parameter"]
    times = list(dict.fromkeys(key for values in parameters.values() for key in _mapping(values)))
    columns: dict[str, Any] = {"time": times}
    for key, values in parameters.items():
        unit = _mapping(_mapping(document.get("parameters")).get(key)).get("units")
        columns[_headed(key, unit)] = [*map(_mapping(values).get, times)]
    point = _mapping(document.get("geometry")).get("coordinates")
    header = _mapping(document.get("header"))
    settings = dict(
        zip(("longitude", "latitude"), point if isinstance(point, list) else (), strict=False)
    )
    settings |= {key: header.get(key) for key in ("time_standard", "fill_value")}
    return column_grid("NASA POWER JSON", _arrays(columns), list(notes_of(settings)))


def _mapping(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _headed(key: str, unit: Any) -> str:
    return f"{key} ({unit})" if unit else key


def _arrays(columns: dict[str, Any]) -> dict[str, Any]:
    arrays = {}
    for header, values in columns.items():
        values = values if isinstance(values, list) else [values]
        try:
            array = pa.array(values)
            is_flat = not pa.types.is_nested(array.type)
        except (pa.ArrowException, OverflowError):
            is_flat = False
        arrays[header] = array if is_flat else pa.array([*map(as_text, values)], pa.string())
    if len({len(array) for array in arrays.values()}) != 1:
        raise InputError("its times and values differ in number; download it again")
    return arrays

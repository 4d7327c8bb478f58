"""The cells of a table file, whatever holds them: delimited text, xlsx, JSON or GeoJSON."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from qssp_opt.files import formats, limits
from qssp_opt.files.errors import InputError, StrPath
from qssp_opt.files.source import decode, parse_json, split_lines

Cells = tuple[str, list[str]]  # a row's place in the file, and its cells

_SEPARATORS = ("\t", ";", ",", "|")
_INSTEAD = "give a table as CSV, xlsx or JSON"
_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{\]])')
_WORD = re.compile(r'"([^"]*)"|(\S+)')


@dataclass(frozen=True)
class Grid:
    """One way to cut a file into rows. A text file has several, and a workbook one a sheet."""

    rows: Callable[[], Iterator[Cells]]
    typed: bool = False  # numbers came as numbers, so their decimal mark is a point
    spaced: bool = False


def candidate_grids(data: bytes, path: StrPath, encoding: str | None) -> list[Grid]:
    if data.startswith(b"PK\x03\x04") and b"xl/workbook" in data:
        return _sheets(data)
    formats.refuse_binary(data, _INSTEAD)
    return text_grids(decode(data, path, encoding))


def text_grids(text: str) -> list[Grid]:
    if _JSON_START.match(text):
        return [Grid(partial(_json_rows, parse_json(text)), typed=True)]
    formats.refuse_text(text, _INSTEAD)
    if formats.is_xml(text):
        raise formats.other_xml(text, _INSTEAD)
    lines = split_lines(text)
    if max(map(len, lines)) > 1 << 20:
        raise InputError("a line is longer than the limit of 1 MiB; put one record on a line")
    grids = [Grid(partial(_delimited, lines, mark)) for mark in _SEPARATORS if mark in text]
    return [*grids, Grid(partial(_spaced, lines), spaced=True)]


def _tidy(rows: Iterable[Cells]) -> Iterator[Cells]:
    for count, (place, raw) in enumerate(rows):
        limits.at_most(count, limits.TABLE_ROWS, "rows", "split the table")
        cells = [cell.replace("\xa0", " ").strip().strip("\ufeff\u200b") for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        limits.at_most(len(cells), limits.TABLE_COLUMNS, "columns", "remove unused ones")
        if cells:
            yield place, cells


def _delimited(lines: list[str], mark: str) -> Iterator[Cells]:
    def rows() -> Iterator[Cells]:
        reader = csv.reader((line + "\n" for line in lines), delimiter=mark, skipinitialspace=True)
        start = 1
        try:
            for cells in reader:
                if reader.line_num - start > 20 or (start < reader.line_num == len(lines)):
                    raise csv.Error("a quoted cell never ends")
                yield f"line {start}", cells
                start = reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"line {start}: {error}; check its quotation marks") from None

    return _tidy(rows())


def _spaced(lines: list[str]) -> Iterator[Cells]:
    return _tidy(
        (f"line {number}", [quoted or bare for quoted, bare in _WORD.findall(line)])
        for number, line in enumerate(lines, 1)
    )


def _text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return "" if value is None else str(value)


def _json_rows(document: Any) -> Iterator[Cells]:
    if isinstance(document, dict) and document.get("type") != "Feature":
        lists = [v for k, v in document.items() if isinstance(v, list) and k != "bbox"]
        if len(lists) == 1:
            document = lists[0]
        elif document and all(isinstance(value, dict) for value in document.values()):
            document = [{"name": name, **record} for name, record in document.items()]
    records = document if isinstance(document, list) else [document]
    places = [f"record {number}" for number in range(1, len(records) + 1)]
    if all(isinstance(record, list) for record in records):
        return _tidy(zip(places, ([*map(_text, record)] for record in records), strict=True))
    flat = [_flatten(place, record) for place, record in zip(places, records, strict=True)]
    keys = list(dict.fromkeys(key for record in flat for key in record))
    limits.at_most(len(keys), limits.TABLE_COLUMNS, "different keys", "remove unused ones")
    body = ([_text(record.get(key)) for key in keys] for record in flat)
    return _tidy(
        zip(["the keys", *places], (row for part in ([keys], body) for row in part), strict=True)
    )


def _flatten(place: str, record: Any) -> dict[str, Any]:
    if not isinstance(record, dict):
        raise InputError(f"{place}: not an object; give a list of objects with the same keys")
    if record.get("type") != "Feature":
        ends = record.get("stations")
        if isinstance(ends, list) and len(ends) == 2:
            return {**record, "station_a": ends[0], "station_b": ends[1]}
        return record
    geometry, properties = record.get("geometry"), record.get("properties")
    point = geometry.get("coordinates") if isinstance(geometry, dict) else None
    if not isinstance(point, list) or len(point) < 2 or isinstance(point[0], list):
        raise InputError(f"{place}: the geometry is not a Point; give one Point for each station")
    named = {"id": record.get("id"), **(properties if isinstance(properties, dict) else {})}
    position = dict(zip(("lon", "lat", "height"), point, strict=False))
    return {key: value for key, value in named.items() if key.lower() not in position} | position


def _sheets(data: bytes) -> list[Grid]:
    import openpyxl

    damaged = "this is not a readable .xlsx workbook; save it again, or as CSV"

    def rows(sheet: Any) -> Iterator[Cells]:
        try:
            sheet.reset_dimensions()  # the stated size may be wrong, and would drop rows
            for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
                yield f"sheet {sheet.title!r}, row {number}", [*map(_text, values)]
        except Exception:  # openpyxl passes on whatever its parsers raise
            raise InputError(damaged) from None

    try:
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
        limits.at_most(size >> 20, limits.TABLE_BYTES >> 20, "MiB unpacked", "save it as CSV")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except InputError:
        raise
    except Exception:
        raise InputError(damaged) from None
    return [Grid(partial(lambda s: _tidy(rows(s)), sheet), True) for sheet in book.worksheets]

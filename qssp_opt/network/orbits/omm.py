"""Orbit mean-elements messages (OMM), as a table (CSV or JSON), XML or KVN."""

from collections.abc import Iterator
from functools import partial

from qssp_opt.files.errors import StrPath, located, quote
from qssp_opt.files.grids import text_grids
from qssp_opt.files.markup import closed_elements, text_of
from qssp_opt.files.rows import Row, Table
from qssp_opt.files.source import split_lines
from qssp_opt.files.tables import Layout, find_table
from qssp_opt.network.orbits.elements import Catalogue, Elements, catalogue_number, to_days

_NUMBERS = (
    "MEAN_MOTION",
    "ECCENTRICITY",
    "INCLINATION",
    "RA_OF_ASC_NODE",
    "ARG_OF_PERICENTER",
    "MEAN_ANOMALY",
    "BSTAR",
)
_EXPECTED = {
    "CENTER_NAME": ("EARTH",),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SDP4", "TLE"),
}
_KEYS = {key: key for key in ("OBJECT_NAME", "NORAD_CAT_ID", *_NUMBERS, *_EXPECTED)} | {
    "time": "EPOCH"
}
_LAYOUT = Layout(
    columns={column: key.replace("_", "").lower() for column, key in _KEYS.items()},
    required=("time", *_NUMBERS[:-1]),
    example="OBJECT_NAME,EPOCH," + ",".join(_NUMBERS),
)

Message = tuple[str, dict[str, str]]


def read_omm_table(text: str, catalogue: Catalogue, path: StrPath) -> None:
    for row in find_table(text_grids(text), _LAYOUT, path):
        catalogue.add(partial(_parse, row))


def read_omm_kvn(text: str, catalogue: Catalogue) -> None:
    _add_messages(_kvn_messages(text, catalogue), catalogue)


def read_omm_xml(text: str, catalogue: Catalogue) -> None:
    _add_messages(_xml_messages(text), catalogue)


def _add_messages(messages: Iterator[Message], catalogue: Catalogue) -> None:
    table = Table([], {column: at for at, column in enumerate(_KEYS)}, _KEYS, typed=True)
    for place, message in messages:
        row = Row(table, place, [message.get(key, "") for key in _KEYS.values()])
        catalogue.add(partial(_parse, row))


def _parse(row: Row) -> Elements:
    for key, allowed in _EXPECTED.items():
        if row.has(key) and row.text(key).upper() not in allowed:
            raise row.error(f"{key} is {quote(row.text(key))}; give elements with {allowed[0]}")
    given = _NUMBERS if "BSTAR" in row.table.index else _NUMBERS[:-1]
    numbers = [row.number(key, -1e9, 1e9) for key in given] + [0.0] * (len(_NUMBERS) - len(given))
    epoch = to_days(row.time())
    number = catalogue_number(row.text("NORAD_CAT_ID"))
    with located(row.place):
        return Elements(row.text("OBJECT_NAME"), number, epoch, *numbers).checked()


def _kvn_messages(text: str, catalogue: Catalogue) -> Iterator[Message]:
    place, message = "", dict[str, str]()
    for number, line in enumerate(split_lines(text), 1):
        key, equals, value = (part.strip() for part in line.partition("="))
        key = key.upper()
        if not key or key.startswith(("COMMENT", "#")):
            continue
        if not equals:
            catalogue.reject(f"line {number}: {quote(line)} is not KEY = value; mend it")
            continue
        if message and (key == "CCSDS_OMM_VERS" or (key in message and key in _KEYS.values())):
            yield place, message
            message = {}
        place = place if message else f"the record at line {number}"
        message[key] = value.partition("[")[0].strip() if key in _NUMBERS else value
    if message:
        yield place, message


def _xml_messages(text: str) -> Iterator[Message]:
    count = 0
    message: dict[str, str] = {}
    for _, tag, element in closed_elements(text):
        if tag == "segment":
            count += 1
            yield f"record {count}", message
            message = {}
        else:
            message[tag] = text_of(element)

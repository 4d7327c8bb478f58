"""Own up to what was made of a table: which column became what, and which were passed over."""

import logging
from collections.abc import Collection, Mapping

from qssp_opt.files import readings
from qssp_opt.files.errors import quote
from qssp_opt.files.readings import ColumnRead, Reading
from qssp_opt.files.tables.rows import Table
from qssp_opt.files.tables.units import TIME

log = logging.getLogger(__name__)


def account_for(
    table: Table,
    used: Collection[str] | None = None,
    settled: Collection[str] = (),
    instead: Mapping[int, ColumnRead] | None = None,
) -> list[str]:
    """Warn of ignored columns that look like ours, note the reading, and list the ignored ones.

    `used` columns were read, if not all were. `settled` ones are missing and not missed.
    `instead` describes some positions better than the table can.
    """
    read: dict[int, ColumnRead] = {}
    for name, at in table.index.items():
        if used is None or name in used:
            read[at] = column_read(table, name)
            for role, position in table.beside.get(name, {}).items():
                meaning = f"{role} of {_shown(table, name)}"
                read[position] = ColumnRead(table.headers[position], meaning)
    read |= instead or {}
    ignored = {at: h for at, h in enumerate(table.headers) if at not in read and h and h != "key"}
    for at, header in ignored.items():
        if at not in table.index.values():
            _warn_if_like_ours(table, header, settled)
    columns = [read[at] for at in sorted(read)]
    readings.note(Reading(str(table.path), table.grid.kind, columns, [*ignored.values()]))
    return [*ignored.values()]


def _shown(table: Table, name: str) -> str:
    column = table.layout.columns.get(name)
    return column.shown or name if column else name


def column_read(table: Table, name: str) -> ColumnRead:
    header = table.header(name) if table.written else f"column {table.index[name] + 1}"
    quantity = table.layout.quantity(name)
    if not quantity or name not in table.units:
        return ColumnRead(header, _shown(table, name))
    if quantity is TIME:
        return ColumnRead(header, _shown(table, name), str(table.time_style(name).zone))
    unit, where = table.units[name]
    text = (unit.name or quantity.usual) + (f" {unit.side}" if unit.side else "")
    if own := sorted(table.cell_units.get(name, set()) - {text}):
        text = f"{', '.join(own)}, as the cells say" + (f"; else {text}" if unit.name else "")
    elif where or not unit.name:
        text += f" ({where or 'assumed'})"
    return ColumnRead(header, _shown(table, name), text)


def _warn_if_like_ours(table: Table, header: str, settled: Collection[str]) -> None:
    for name, column in table.layout.columns.items():
        is_measure = column.quantity and column.quantity is not TIME
        if name in table.index and is_measure and column.claim(header):
            log.warning(
                "%s: %s is ignored, since %s gives the %s",
                *(table.path, quote(header), quote(table.header(name)), _shown(table, name)),
            )
            return
    for name, column in table.layout.columns.items():
        if name not in table.index and name not in settled and column.resembles(header):
            log.warning(
                "%s: the column %s is ignored; if it is the %s, name it %s",
                *(table.path, quote(header), name, _shown(table, name)),
            )
            return

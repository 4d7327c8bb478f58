"""The one table reader: finds the header, and names the columns."""

import logging
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from qssp_opt.files import limits
from qssp_opt.files.containers import read_bytes
from qssp_opt.files.errors import InputError, StrPath, quote
from qssp_opt.files.grids import Cells, Grid, candidate_grids
from qssp_opt.files.rows import UNIT, Table, header_words

log = logging.getLogger(__name__)

_SEARCHED_ROWS = 50
_ONLY_A_UNIT = re.compile(r"[(\[]?(-*|°[NE]?|deg|degrees|m|UTC)[)\]]?")


@dataclass(frozen=True)
class Layout:
    """What a kind of table holds."""

    columns: Mapping[str, str]  # each column's accepted headers, best first, split by spaces
    required: Sequence[str]
    example: str
    # The columns of a file that has no header, told from one row; None if that row cannot be data.
    headerless: Callable[[list[str]], Sequence[str] | None] = lambda _: None
    # Where a table needs one or more columns of a kind: their headers, which are their names too.
    series: re.Pattern[str] | None = None

    def lacks(self, index: Mapping[str, int]) -> list[str]:
        missing = [column for column in self.required if column not in index]
        if self.series and not any(map(self.series.fullmatch, index)):
            missing.append("the values")
        return missing


def read_table(path: StrPath, layout: Layout, encoding: str | None = None) -> Table:
    data = read_bytes(path, limits.TABLE_BYTES)
    return find_table(candidate_grids(data, path, encoding), layout, path)


def find_table(grids: Sequence[Grid], layout: Layout, path: StrPath) -> Table:
    """Take the way of cutting the file that shows a header, or else rows of the expected shape."""
    heads = [_head(grid) for grid in grids]
    nearest: tuple[str, dict[str, int]] = ("", {})
    for grid, head in zip(grids, heads, strict=True):
        for at, (place, values) in enumerate(head):
            # Between spaces, the # that NumPy puts before a header is a cell with no column.
            marked = grid.spaced and values[0] == "#" and at + 1 < len(head)
            if marked and len(head[at + 1][1]) < len(values):
                values = values[1:]
            index = _match_header(place, values, layout)
            if not layout.lacks(index):
                headers = {column: values[position] for column, position in index.items()}
                return _collect(grid, at + 1, len(values), index, headers)
            if len(index) > len(nearest[1]):
                nearest = place, index
    if len(nearest[1]) < 2:
        for grid, head in zip(grids, heads, strict=True):
            if table := _without_header(grid, head, layout, path):
                return table
    if not any(heads):
        for grid in grids:
            next(grid.rows(), None)  # says why, if the first row could not be cut at all
        raise InputError(f"the file has no rows; it should look like: {layout.example}")
    missing = " or ".join(layout.lacks(nearest[1]))
    cause = f"no column for {missing}" if nearest[1] else "neither a header nor a row of data"
    place = nearest[0] or next(head[0][0] for head in heads if head)
    raise InputError(f"{place}: {cause}; the table should look like: {layout.example}")


def _head(grid: Grid) -> list[Cells]:
    head: list[Cells] = []
    try:
        for row in islice(grid.rows(), _SEARCHED_ROWS):
            head.append(row)
    except InputError:
        pass  # perhaps the wrong separator; with the right one, collecting raises it again
    return head


def _spellings(header: str) -> set[str]:
    bare = " ".join(header_words(re.sub(r"\(.*?\)|\[.*?\]", " ", header[:200])))
    return {bare.replace(" ", ""), UNIT.sub("", bare).replace(" ", "")}


def _match_header(place: str, values: list[str], layout: Layout) -> dict[str, int]:
    spellings = [_spellings(value) for value in values]
    index: dict[str, int] = {}
    repeated = None
    for column, accepted in layout.columns.items():
        for name in accepted.split():
            found = [at for at, s in enumerate(spellings) if name in s and at not in index.values()]
            if found:
                index[column] = found[0]
                repeated = repeated or (column if len(found) > 1 else None)
                break
    for at, header in enumerate(values if index else ()):  # a row of bare numbers is no header
        if layout.series and layout.series.fullmatch(header[:200]):
            repeated = repeated or (header if header in index else None)
            index[header] = at
    if repeated and not layout.lacks(index):
        raise InputError(f"{place}: two columns could be {repeated}; rename or remove one")
    return index


def _is_comment(values: list[str]) -> bool:
    return (
        values[0].startswith("# ") or values[0] == "#" or (len(values) == 1 and values[0][0] == "#")
    )


def _without_header(grid: Grid, head: list[Cells], layout: Layout, path: StrPath) -> Table | None:
    titles: list[str] = []
    for at, (place, values) in enumerate(head):
        if _is_comment(values):
            continue
        if columns := layout.headerless(values):
            for title in titles:
                log.warning("%s: %s, so it is taken as a title", path, title)
            index = {column: position for position, column in enumerate(columns)}
            return _collect(grid, at, len(columns), index, {})
        if len(values) > 1:
            break
        titles.append(f"{place} holds only {quote(values[0])}")
    return None


def _collect(
    grid: Grid, skip: int, width: int, index: dict[str, int], headers: dict[str, str]
) -> Table:
    rows: list[Cells] = []
    for place, values in islice(grid.rows(), skip, None):
        repeats_header = headers and all(
            values[at : at + 1] == [headers[column]] for column, at in index.items()
        )
        gives_units = headers and not rows and all(map(_ONLY_A_UNIT.fullmatch, values))
        if _is_comment(values) or repeats_header or gives_units:
            continue
        if len(values) > width:
            raise InputError(
                f"{place}: {len(values)} cells where the table has {width} columns; put quotes "
                "around names and decimal commas that contain the separator"
            )
        rows.append((place, values))
    if not rows:
        raise InputError("there is a header but no rows under it; add some")
    return Table(rows, index, headers, grid.typed)

"""Columns that qualify another: its unit, its hemisphere, or its minutes and seconds."""

import re
from collections.abc import Mapping, Sequence

from qssp_opt.files.tables.layout import Column
from qssp_opt.files.tables.units import split_header, unit_words

Beside = dict[str, int]  # a position for each role

_UNIT = re.compile(r"units?|uom|einheit")
_SIDE = re.compile(r"eitherside|^ns|^ew|ns$|ew$|hem|dir|ref$|sign|card")
_PARTS = {
    "minutes": r"m|min|mins|minutes?|prime|arcmin",
    "seconds": r"s|sec|secs|seconds?|primes|arcsec",
}
_HEMISPHERES = {"NS": {"n", "s", "north", "south"}, "EW": {"e", "w", "east", "west"}}


def columns_beside(
    headers: Sequence[str],
    index: Mapping[str, int],
    columns: Mapping[str, Column],
    rows: Sequence[list[str]],
) -> dict[str, Beside]:
    """For each measured column, the otherwise unused ones that qualify it."""
    found: dict[str, Beside] = {name: {} for name in columns}
    owner = {at: name for name, at in index.items()}
    for at, header in enumerate(headers):
        if at in index.values():
            continue
        bare, bracketed = split_header(header)
        words = bare + bracketed or unit_words(header) or [""]
        cells = {row[at].casefold() for row in rows if at < len(row) and row[at]}
        stem = " ".join(word for word in words if not _UNIT.fullmatch(word))
        named = [name for name, column in columns.items() if stem and column.claim(stem)]
        left = [owner[at - 1]] if owner.get(at - 1) in columns else []
        for name, column in columns.items():
            assert column.quantity
            sides = _HEMISPHERES.get(column.quantity.sides, set())
            if cells and cells <= sides:
                if name in left or index[name] == at + 1 or _SIDE.search("".join(words)):
                    found[name].setdefault("hemisphere", at)
                    owner[at] = name
            elif sides and name in left and (part := _part(words, found[name], column)):
                degrees = (row[index[name]] for row in rows if index[name] < len(row))
                if all(cell.lstrip("+-−").isdecimal() for cell in degrees):
                    found[name][part] = at
                    owner[at] = name
        if cells and any(map(_UNIT.fullmatch, words)) and (named or (not stem and at - 1 in owner)):
            for name in named or _fitting(cells, columns, left):
                found[name].setdefault("unit", at)
    return found


def _part(words: list[str], taken: Beside, column: Column) -> str | None:
    """Minutes follow the degrees, and seconds the minutes."""
    part = "seconds" if "minutes" in taken else "minutes"
    is_ours = len(words) == 1 or column.claim(" ".join(words[:-1]))
    return part if part not in taken and is_ours and re.fullmatch(_PARTS[part], words[-1]) else None


def _fitting(cells: set[str], columns: Mapping[str, Column], left: list[str]) -> list[str]:
    """The columns that a plain "unit" speaks of: the one before it, or else those that it fits."""
    words = {word for cell in cells for word in unit_words(cell)}
    fits = [n for n, c in columns.items() if c.quantity and any(map(c.quantity.names_unit, words))]
    if left and left[0] in fits:
        quantity = columns[left[0]].quantity
        assert quantity
        is_position = [n for n in fits if (q := columns[n].quantity) and q.sides]
        return is_position if quantity.sides else left
    return fits or left

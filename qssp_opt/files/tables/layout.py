"""What a kind of table holds, and which of a file's headers is which column."""

import difflib
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from qssp_opt.files.tables.units import Quantity, split_header

SERIES = "*"

_MOST_WORDS = 10
_WORDY = re.compile(r"(?<!\d)[^\W\d]")  # spares the rows of data that are tried as headers


@dataclass(frozen=True)
class Column:
    # Its headers without spaces, best first. One that ends in ? counts only with a unit.
    spellings: str
    quantity: Quantity | None = None  # None for names and plain numbers
    hints: str = ""  # a pattern for headers that look like this column's, and get a warning
    shown: str = ""  # the spelling to suggest, where that is not the column's own name

    def claim(self, header: str) -> tuple[int, list[str]] | None:
        """How good a spelling the header has, and its other words; None if it is another's."""
        order = _order(self.spellings)
        best = None
        for name, bare, bracketed in _readings(header):
            rank = order.get(name)
            if rank is None and self.quantity:
                stated = any(map(self.quantity.names_unit, bare + bracketed))
                rank = order.get(name + "?") if stated else None
            if rank is not None and all(map(self._allows, bare)):
                best = min(best or (rank, bare + bracketed), (rank, bare + bracketed), key=_merit)
        return best

    def _allows(self, word: str) -> bool:
        return not word.isascii() or bool(self.quantity and self.quantity.knows(word))

    def resembles(self, header: str) -> bool:
        name = "".join(split_header(header)[0])
        long = [spelling for spelling in self.spellings.split() if len(spelling) > 4]
        hinted = self.hints and re.search(self.hints, name)
        return bool(hinted or difflib.get_close_matches(name, long, n=1, cutoff=0.83))


@dataclass(frozen=True)
class Layout:
    columns: Mapping[str, Column]
    # Each entry is a column, or several with | between them of which one will do.
    required: Sequence[str]
    example: str
    # The columns of a file that has no header, told from one row; None if that row cannot be data.
    headerless: Callable[[list[str]], Sequence[str] | None] = lambda _: None
    # Where a table may have many columns of a kind: which headers those are, which are their
    # names too, and what they measure. SERIES stands for any of them in `required`.
    series: Callable[[str], object] = lambda _: False
    series_quantity: Quantity | None = None
    may_repeat: Sequence[str] = ()
    may_be_empty: bool = False
    searched_rows: int = 50
    instead: str = "give a table as CSV, xlsx, JSON or Parquet"

    def quantity(self, column: str) -> Quantity | None:
        return self.columns[column].quantity if column in self.columns else self.series_quantity

    def lacks(self, index: Mapping[str, int]) -> list[str]:
        present = {column if column in self.columns else SERIES for column in index}
        missing = (need.split("|") for need in self.required if not present & {*need.split("|")})
        return ["the values" if first == SERIES else first for first, *_ in missing]

    def match(self, headers: Sequence[str]) -> tuple[dict[str, int], str | None]:
        """Each column's position, and a column that two headers claim equally, if any."""
        index: dict[str, int] = {}
        repeated = None
        named = [at for at, header in enumerate(headers) if _WORDY.search(header[:200])]
        for name, column in self.columns.items():
            claims = {at: column.claim(headers[at]) for at in named if at not in index.values()}
            merits = sorted((_merit(claim), at) for at, claim in claims.items() if claim)
            if merits:
                index[name] = merits[0][1]
                if merits[1:] and merits[0][0] == merits[1][0] and name not in self.may_repeat:
                    repeated = repeated or name
        for at, header in enumerate(headers if index else ()):  # a row of bare numbers is no header
            if at not in index.values() and self.series(header[:200]):
                key = f"{header} " if header in self.columns else header
                repeated = repeated or (header if key in index else None)
                index[key] = at
        return index, repeated


def _merit(claim: tuple[int, list[str]]) -> tuple[int, int]:
    return claim[0], len(claim[1])


@lru_cache(maxsize=256)
def _order(spellings: str) -> dict[str, int]:
    return {spelling: rank for rank, spelling in enumerate(spellings.split())}


@lru_cache(maxsize=4096)
def _readings(header: str) -> list[tuple[str, list[str], list[str]]]:
    """Every way to take a run of a header's words as its name, with the words left over."""
    bare, bracketed = split_header(header)

    def runs() -> Iterator[tuple[str, list[str], list[str]]]:
        for start in range(len(bare)):
            for stop in range(start + 1, len(bare) + 1):
                yield "".join(bare[start:stop]), bare[:start] + bare[stop:], bracketed
        yield "".join(bare + bracketed), [], []

    return list(runs()) if len(bare) <= _MOST_WORDS else []

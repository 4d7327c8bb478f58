"""What the readers made of each file, kept for whoever asks."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(frozen=True)
class ColumnRead:
    header: str
    meaning: str
    unit: str = ""


@dataclass(frozen=True)
class Reading:
    path: str
    form: str
    columns: Sequence[ColumnRead] = ()
    ignored: Sequence[str] = ()


_kept: ContextVar[list[Reading] | None] = ContextVar("readings", default=None)


def note(reading: Reading) -> None:
    if (kept := _kept.get()) is not None:
        kept.append(reading)


@contextmanager
def kept() -> Iterator[list[Reading]]:
    """A list that gains each file that is read inside."""
    readings: list[Reading] = []
    token = _kept.set(readings)
    try:
        yield readings
    finally:
        _kept.reset(token)

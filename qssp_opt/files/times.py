"""Times as people write them. No zone means UTC."""

import re
import warnings
from datetime import UTC, date, datetime, timedelta

from qssp_opt.files.errors import InputError, quote

_NUMERIC_DATE = re.compile(r"\b(\d{1,2})([/.-])(\d{1,2})\2(\d{4}|\d{2})\b")
_DAY_OF_YEAR = re.compile(r"(\d{4})-(\d{3})(T.*)")
_ZONE_AND_OFFSET = re.compile(r"\b(?:UTC|GMT)(?=[+-]\d)")


def day_comes_first(text: str) -> bool | None:
    """What a date such as 29/05/2023 proves about the order of day and month."""
    if match := _NUMERIC_DATE.match(text):
        if int(match[1]) > 12 or match[2] == ".":
            return True
        if int(match[3]) > 12:
            return False
    return None


def parse_time(value: str | date, day_first: bool | None = None) -> datetime:
    try:
        if isinstance(value, str):
            moment = _parse(" ".join(value.split()), day_first)
        elif isinstance(value, datetime):
            moment = value
        else:
            moment = datetime(value.year, value.month, value.day)
        moment = moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except InputError:
        raise
    except (ValueError, ArithmeticError, Warning):
        raise InputError(
            f"{quote(value)} is not a time; write it like 2023-05-29T00:00:00Z"
        ) from None
    if not 1900 <= moment.year <= 2200:
        raise InputError(f"{quote(value)} is outside the years 1900 to 2200; check the year")
    return moment


def _parse(text: str, day_first: bool | None) -> datetime:
    if re.fullmatch(r"\d{9,10}(\.\d+)?", text):
        return datetime.fromtimestamp(float(text), UTC)
    if match := _DAY_OF_YEAR.fullmatch(text):
        return datetime.fromisoformat(f"{match[1]}-01-01{match[3]}") + timedelta(int(match[2]) - 1)
    try:
        return datetime.fromisoformat(text.upper())
    except ValueError:
        return _parse_loosely(text, day_first)


def _parse_loosely(text: str, day_first: bool | None) -> datetime:
    from dateutil import parser

    if len(text) > 80 or (re.match(r"\d{4}\D(\d\d)\D", text) and int(text[5:7]) > 12):
        raise ValueError(text)
    # dateutil reads UTC+2 the POSIX way, as two hours behind.
    text = _ZONE_AND_OFFSET.sub("", text)
    match = _NUMERIC_DATE.search(text)
    if match and (proven := day_comes_first(match[0])) is not None:
        day_first = proven
    if match and day_first is None and int(match[1]) != int(match[3]):
        raise InputError(f"{quote(text)} could be day/month or month/day; write it as YYYY-MM-DD")
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # an unknown zone name is otherwise dropped
        first, second = (
            parser.parse(text, dayfirst=bool(match and day_first), default=default)
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
        )
    if first != second:  # part of the date came from the default
        raise ValueError(text)
    moment: datetime = first
    return moment


def format_time(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat().replace("+00:00", "Z")

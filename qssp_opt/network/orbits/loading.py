"""From what the user names to a list of satellites: one record each, with an id of its own."""

import fnmatch
import logging
import os
import re
import statistics
from collections import Counter
from datetime import datetime

from qssp_opt.files import formats, limits
from qssp_opt.files.containers import read_bytes
from qssp_opt.files.errors import InputError, StrPath, located, quote
from qssp_opt.files.source import decode
from qssp_opt.files.times import format_time
from qssp_opt.network.orbits import omm, tle, walker
from qssp_opt.network.orbits.elements import Catalogue, Elements, from_days, to_days

log = logging.getLogger(__name__)

_INSTEAD = "give TLE lines, or OMM as CSV, JSON, XML or KVN"


def is_generated(source: StrPath) -> bool:
    return isinstance(source, str) and (source == "starlink" or source.startswith("walker:"))


def load_orbits(
    source: StrPath,
    near: datetime | None = None,
    match: str | None = None,
    skip_damaged: bool = False,
) -> list[Elements]:
    """Records whose `name` is the satellite's id. Of repeats, the epoch nearest `near` stays."""
    return orbits_and_epoch(source, near, match, skip_damaged)[0]


def orbits_and_epoch(
    source: StrPath, near: datetime | None, match: str | None, skip_damaged: bool
) -> tuple[list[Elements], datetime]:
    """The records, and the time to start from when none is given, for which they were chosen."""
    with located(source):
        if is_generated(source):
            records = walker.walker_shells(walker.STARLINK if source == "starlink" else str(source))
        else:
            records = _read_file(source, skip_damaged)
        if match:
            records = _select(records, match)
    # Each object counts once, however many records it has.
    epoch = median_epoch(_nearest_of_each(records, to_days(near or median_epoch(records))))
    moment = near or epoch
    kept = _nearest_of_each(records, to_days(moment))
    if len(kept) < len(records):
        log.warning(
            "%s: %d repeated record(s) left out; each object keeps its epoch nearest %s",
            *(source, len(records) - len(kept), format_time(moment)),
        )
    ids = distinct_names([r.name for r in kept], [r.catalogue for r in kept])
    return [record._replace(name=name) for record, name in zip(kept, ids, strict=True)], epoch


def median_epoch(records: list[Elements]) -> datetime:
    return from_days(statistics.median(record.epoch_days for record in records))


def distinct_names(names: list[str], tags: list[str]) -> list[str]:
    """Each name, with its tag (or else its position) added where it repeats or is missing."""
    uses = Counter(names)
    taken = {name for name in names if name and uses[name] == 1}
    result = []
    for position, (name, tag) in enumerate(zip(names, tags, strict=True), 1):
        unique = name
        if not name or uses[name] > 1:
            unique = f"{name} ({tag or position})" if name else tag or str(position)
            while unique in taken:
                unique += f" ({position})"
            taken.add(unique)
        result.append(unique)
    return result


def _read_file(path: StrPath, skip_damaged: bool) -> list[Elements]:
    data = read_bytes(path, limits.ORBIT_BYTES)
    formats.refuse_binary(data, _INSTEAD)
    text = decode(data, path)
    formats.refuse_text(text, _INSTEAD)
    head = text[:20_000].lstrip().upper()
    catalogue = Catalogue(skip_damaged)
    if formats.is_xml(text):
        if not re.search(r"<(\w+:)?(NDM|OMM|SEGMENT)\b", head):
            raise formats.other_xml(text, _INSTEAD)
        omm.read_omm_xml(text, catalogue)
    elif re.search(r"^ *(CCSDS_OMM_VERS|MEAN_MOTION)[ \t]*=", head, re.MULTILINE):
        omm.read_omm_kvn(text, catalogue)
    elif re.search(r"MEAN[_ -]?MOTION|\A(\{\s*\"|\[\s*\{)", head):
        omm.read_omm_table(text, catalogue, path)
    else:
        tle.read_tle(text, catalogue)
    if not catalogue.records:
        cause = catalogue.first_fault or "download the file again"
        raise InputError(f"no usable orbital elements in it; {cause}")
    if catalogue.damaged:
        log.warning(
            "%s: skipped %d damaged record(s); the first is at %s",
            *(os.fspath(path), catalogue.damaged, catalogue.first_fault),
        )
    return catalogue.records


def _select(records: list[Elements], match: str) -> list[Elements]:
    pattern = match.casefold()
    chosen = [
        record
        for record in records
        if pattern in (name := (record.name or record.catalogue).casefold())
        or fnmatch.fnmatchcase(name, pattern)
    ]
    if not chosen:
        raise InputError(
            f"no name matches {quote(match)}; give part of a name such as "
            f"{quote(records[0].name or records[0].catalogue)}, or a pattern with * and ?"
        )
    return chosen


def _nearest_of_each(records: list[Elements], days: float) -> list[Elements]:
    best: dict[object, Elements] = {}
    # Tools that invent orbits often give them all one number. Different orbits at one epoch
    # under different names cannot be one object.
    seen: dict[tuple[str, float], Elements] = {}
    placeholders = {"", "0"}
    for record in records:
        twin = seen.setdefault((record.catalogue, record.epoch_days), record)
        apart = abs(twin.anomaly_deg - record.anomaly_deg) + abs(twin.node_deg - record.node_deg)
        if apart > 1 and twin.name != record.name:
            placeholders.add(record.catalogue)
    for record in records:
        key = record if record.catalogue in placeholders else record.catalogue
        if key not in best or abs(record.epoch_days - days) < abs(best[key].epoch_days - days):
            best[key] = record
    return list(best.values())

"""One slot's scheduling problem, held as read-only NumPy columns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from qssp_opt.files import limits
from qssp_opt.files.errors import InputError, quote
from qssp_opt.problem import validation as valid
from qssp_opt.problem.arrays import Floats, Ints

Limits = ArrayLike | Sequence[float | None] | None
Limit = float | None


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Instance:
    """Satellites, stations, pairs and links, with the paper's T, R, L and w.

    Links and pairs name satellites and stations by position. A limit is one value for all or one
    for each, and None (held as infinity) means no limit. Without `pairs`, the pairs are those
    that the links use.
    """

    satellites: tuple[str, ...]
    stations: tuple[str, ...]
    pairs: Ints
    transmitters: Floats
    receivers: Floats
    pair_limits: Floats
    link_satellite: Ints
    link_pair: Ints
    weight: Floats
    fidelity: Floats | None
    satellite_coordinates: Floats | None
    station_coordinates: Floats | None
    name: str | None
    meta: Mapping[str, Any]

    def __init__(
        self,
        *,
        satellites: Iterable[object],
        stations: Iterable[object],
        link_satellite: ArrayLike,
        link_stations: ArrayLike,
        weight: ArrayLike,
        transmitters: Limits = 1,
        receivers: Limits = 1,
        pairs: ArrayLike | None = None,
        pair_limits: Limits = None,
        fidelity: ArrayLike | None = None,
        satellite_coordinates: ArrayLike | None = None,
        station_coordinates: ArrayLike | None = None,
        name: str | None = None,
        meta: Mapping[str, Any] | None = None,
    ) -> None:
        sky = valid.ids(satellites, "satellites", limits.SATELLITES)
        ground = valid.ids(stations, "stations", limits.STATIONS)
        size = int(np.size(link_satellite))
        limits.at_most(size, limits.LINKS, "links", "split the instance")
        ends = valid.positions(link_stations, (size, 2), len(ground), "links", "station")
        listed = None
        if pairs is not None:
            listed = valid.positions(
                pairs, (np.size(pairs) // 2, 2), len(ground), "pairs", "station"
            )
        elif np.ndim(pair_limits):  # type: ignore[arg-type]
            raise InputError("a list of pair_limits needs pairs, to say which limit is whose")
        all_pairs, link_pair = valid.pairs_of_links(ends, listed, ground)
        self._set(
            satellites=sky,
            stations=ground,
            pairs=all_pairs,
            transmitters=valid.capacities(transmitters, len(sky), "satellites", "max_connections"),
            receivers=valid.capacities(receivers, len(ground), "stations", "receivers"),
            pair_limits=valid.capacities(pair_limits, len(all_pairs), "pairs", "max_connections"),
            link_satellite=valid.positions(link_satellite, (size,), len(sky), "links", "satellite"),
            link_pair=link_pair,
            weight=valid.weights(weight, size),
            fidelity=valid.fidelities(fidelity, size),
            satellite_coordinates=valid.coordinates(satellite_coordinates, len(sky), "satellites"),
            station_coordinates=valid.coordinates(station_coordinates, len(ground), "stations"),
            name=name,
            meta=dict(meta or {}),
        )
        keys = self.link_satellite * len(all_pairs) + link_pair
        valid.unique_order(keys, "links", "satellite and stations")
        require_bounded(self)

    @classmethod
    def from_links(
        cls,
        links: Iterable[tuple[object, object, object, float]],
        *,
        transmitters: Limit | Mapping[Any, Limit] = 1,
        receivers: Limit | Mapping[Any, Limit] = 1,
        pair_limits: Limit | Mapping[tuple[Any, Any], Limit] = None,
        name: str | None = None,
        meta: Mapping[str, Any] | None = None,
    ) -> Self:
        """From (satellite, station, station, weight) rows. Limits are one value, or dicts by id."""
        rows = [tuple(link) for link in links]
        sky = _numbered(transmitters)
        ground = _numbered(receivers)
        for at, row in enumerate(rows):
            if len(row) != 4:
                raise InputError(f"links[{at}]: give (satellite, station, station, weight)")
        link_satellite = [sky.setdefault(row[0], len(sky)) for row in rows]
        ends = [[ground.setdefault(end, len(ground)) for end in row[1:3]] for row in rows]
        pairs = None
        if isinstance(pair_limits, Mapping):
            pairs = [[ground.setdefault(end, len(ground)) for end in pair] for pair in pair_limits]
        return cls(
            satellites=sky,
            stations=ground,
            link_satellite=link_satellite,
            link_stations=ends,
            weight=np.array([row[3] for row in rows]),
            transmitters=_by_id(transmitters, sky, "transmitters"),
            receivers=_by_id(receivers, ground, "receivers"),
            pairs=pairs,
            pair_limits=[*pair_limits.values()]
            if isinstance(pair_limits, Mapping)
            else pair_limits,
            name=name,
            meta=meta,
        )

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some of the constructor's arguments changed."""
        current: dict[str, Any] = _columns(self) | {"link_stations": self.link_stations}
        del current["link_pair"]
        return type(self)(**current | changes)

    @cached_property
    def link_stations(self) -> Ints:
        """The positions of each link's two stations."""
        ends: Ints = self.pairs.take(self.link_pair, axis=0)
        ends.flags.writeable = False
        return ends

    def link(self, position: int) -> tuple[str, str, str]:
        """The ids of one link's satellite and two stations."""
        first, second = self.pairs[self.link_pair[position]]
        satellite = self.satellites[self.link_satellite[position]]
        return satellite, self.stations[first], self.stations[second]

    def _set(self, **columns: Any) -> None:
        for key, value in columns.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            object.__setattr__(self, key, value)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Instance):
            return NotImplemented
        return all(
            np.array_equal(mine, theirs, equal_nan=True)
            if isinstance(mine, np.ndarray) and isinstance(theirs, np.ndarray)
            else type(mine) is type(theirs) and mine == theirs
            for mine, theirs in zip(_columns(self).values(), _columns(other).values(), strict=True)
        )

    def __repr__(self) -> str:
        return (
            f"Instance({len(self.satellites):,} satellites, {len(self.stations):,} stations, "
            f"{len(self.pairs):,} pairs, {len(self.weight):,} links)"
        )


def _columns(instance: Instance) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in fields(instance)}


def _numbered(given: object) -> dict[object, int]:
    return {key: at for at, key in enumerate(given)} if isinstance(given, Mapping) else {}


def _by_id(given: Limit | Mapping[Any, Limit], ids: Iterable[object], what: str) -> Limits:
    if not isinstance(given, Mapping):
        return given
    for key in ids:
        if key not in given:
            raise InputError(f"{what} has no entry for {quote(key)}; add one, or None for no limit")
    return [given[key] for key in ids]


def trusted(base: Instance | None = None, /, **columns: Any) -> Instance:
    """An instance from columns that are valid by construction, taking the rest from `base`."""
    instance = object.__new__(Instance)
    instance._set(**(_columns(base) if base else {}) | columns)
    return instance


def require_instance(instance: object) -> None:
    if not isinstance(instance, Instance):
        raise InputError(
            f"the instance is a {type(instance).__name__}; make one with read(path), "
            "Instance.from_frame or a SlotBuilder"
        )


def most_connections(instance: Instance) -> Floats:
    """How often each link could be chosen if it were the only one."""
    at_stations = instance.receivers[instance.pairs]
    of_pair = np.minimum(instance.pair_limits, np.minimum(at_stations[:, 0], at_stations[:, 1]))
    return np.minimum(instance.transmitters[instance.link_satellite], of_pair[instance.link_pair])


def require_bounded(instance: Instance) -> None:
    if instance.transmitters.max(initial=0) > limits.LINK_COUNT:
        valid.refuse(
            (most_connections(instance) > limits.LINK_COUNT) & (instance.weight > 0),
            lambda at: (
                f"nothing limits links[{at}] {instance.link(at)}; give its satellite, its "
                f"pair or one of its stations a limit of at most {limits.LINK_COUNT:,}"
            ),
        )

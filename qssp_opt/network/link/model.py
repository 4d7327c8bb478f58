"""What a link delivers at an instant, given its geometry, its stations and their sky."""

from dataclasses import dataclass, replace

import numpy as np

from qssp_opt.network.ground.stations import Stations
from qssp_opt.network.ground.weather.series import Weather
from qssp_opt.network.link import channel, keys
from qssp_opt.network.link.atmosphere import Atmosphere
from qssp_opt.network.link.geometry import Ground
from qssp_opt.network.link.physics import Physics
from qssp_opt.network.link.source import Source
from qssp_opt.problem.arrays import Floats, Ints, or_default


@dataclass(frozen=True)
class Conditions:
    """A station and its sky at one time, for each of some downlinks."""

    radius_m: Floats
    efficiency: Floats
    height_m: Floats
    transmittance: Floats  # the weather's
    clear: Floats  # the share of the time with no cloud in the way
    dark: Floats
    brightening: Floats  # the growth of log(dark) over an arc

    def take(self, rows: Ints) -> "Conditions":
        return Conditions(*(column[rows] for column in vars(self).values()))

    def along(self, time: Floats) -> "Conditions":
        """At times from 0 to 1 in the arc. Twilight can change by a third in a minute."""
        if not self.brightening.any():
            return self
        return replace(self, dark=self.dark * np.exp(self.brightening * (time - 0.5)))


@dataclass(frozen=True)
class Arrival:
    """All that the source's formulas need to know of each downlink."""

    eta: Floats
    dark: Floats
    clear: Floats

    def take(self, rows: Ints) -> "Arrival":
        return Arrival(self.eta[rows], self.dark[rows], self.clear[rows])


@dataclass(frozen=True)
class Delivery:
    """Amounts a second. The last three are there only where the weight is the key rate."""

    rate: Floats
    fidelity: Floats
    key_rate: Floats | None = None
    sifted_rate: Floats | None = None  # sifted bits, while their errors are few enough for a key
    wrong_rate: Floats | None = None  # those of them that are in error

    @property
    def keys(self) -> list[Floats]:
        rates = (self.key_rate, self.sifted_rate, self.wrong_rate)
        return [rate for rate in rates if rate is not None]

    def amounts(self) -> Floats:
        """Rows that add up over time. The fidelity is weighted by the rate."""
        return np.stack([self.rate, self.rate * self.fidelity, *self.keys])

    @classmethod
    def of(cls, amounts: Floats) -> "Delivery":
        rate, weighted, *keys = amounts
        return cls(rate, np.minimum(weighted / np.where(rate > 0, rate, 1), 1), *keys)


class LinkModel:
    def __init__(
        self,
        physics: Physics,
        stations: Stations,
        weather: Weather | None = None,
        atmosphere: Atmosphere | None = None,
        tuned_to: float | None = None,
        keyed: bool = False,
    ) -> None:
        """`tuned_to` is the fidelity that each pump is tuned to, and `keyed` asks for keys too."""
        self.physics, self.weather, self.tuned_to, self.keyed = physics, weather, tuned_to, keyed
        self.lowest_deg = or_default(stations.min_elevation_deg, physics.min_elevation_deg)
        self.ground = Ground(stations.lat, stations.lon, stations.height_m, self.lowest_deg)
        self._radius_m = or_default(stations.radius_m, physics.station_radius_m)
        self._efficiency = or_default(stations.efficiency, physics.station_efficiency)
        self._height_m = stations.height_m
        self._atmosphere = atmosphere
        self.stations = len(stations.ids)
        self.amounts = 5 if keyed else 2  # the rows of Delivery.amounts
        self.smooth = not keyed and tuned_to is None

    def conditions(self, station: Ints, start: Floats, seconds: float = 0.0) -> Conditions:
        """At each station, in the middle of an arc from its own Unix time or from one for all."""
        middle, radius_m = start + seconds / 2, self._radius_m[station]
        transmittance: Floats = np.ones(len(station))
        clear = transmittance
        if self.weather and self.weather.is_cloud:
            clear = self.weather.passed(station, middle)
        elif self.weather:
            transmittance = self.weather.passed(station, middle)

        def dark_at(time: Floats) -> Floats:
            sun_deg = self.ground.sun_elevation_deg(station, time)
            return channel.dark_clicks(self.physics, sun_deg, radius_m)

        if seconds and self.physics.background == "twilight":
            before, after = (np.log(dark_at(start + t).clip(1e-300)) for t in (0, seconds))
            dark, brightening = np.exp((before + after) / 2), after - before
        else:
            dark, brightening = dark_at(middle), np.zeros(len(station))
        efficiency, height_m = self._efficiency[station], self._height_m[station]
        return Conditions(radius_m, efficiency, height_m, transmittance, clear, dark, brightening)

    def air(self, at: Conditions, sin_elevation: Floats) -> Floats:
        if self._atmosphere:
            return self._atmosphere.passed(sin_elevation)
        return channel.clear_air(self.physics, sin_elevation, at.height_m)

    def arrival(self, at: Conditions, range_km: Floats, sin_elevation: Floats) -> Arrival:
        physics = self.physics
        perfect = channel.diffracted(physics, range_km, at.radius_m)
        caught = channel.widened(
            perfect, range_km, at.radius_m, physics.divergence_urad, physics.pointing_urad
        )
        optics = physics.satellite_efficiency * at.efficiency
        eta = optics * caught * self.air(at, sin_elevation) * at.transmittance
        return Arrival(eta, at.dark, at.clear)

    def deliver(self, first: Arrival, second: Arrival) -> Delivery:
        physics = self.physics
        source = Source(first.eta, second.eta, first.dark, second.dark, physics.source_error)
        pulses = physics.pulse_rate_hz * first.clear * second.clear
        if self.tuned_to is not None:
            pump = source.best_pump(self.tuned_to, physics.max_pump)
            pair, clicks, fidelity = source.uncut(pump)
            pulses = pulses * (fidelity >= self.tuned_to)
        else:
            detect = source.uncut if physics.source == "uncut" else source.two_pair
            pair, clicks, fidelity = detect(physics.pump)
        if not self.keyed:
            return Delivery(pulses * pair, fidelity)
        key_rate = pulses * clicks * keys.secret_fraction(physics, fidelity)
        sifted = pulses * clicks * physics.sifting * (key_rate > 0)
        wrong = sifted * keys.error_rate(fidelity)
        return Delivery(pulses * pair, fidelity, key_rate, sifted, wrong)

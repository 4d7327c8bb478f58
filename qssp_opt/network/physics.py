"""The link budget and the photon source. docs/physics.md gives the formulas and assumptions."""

import math
from typing import Literal

import msgspec
import numpy as np

from qssp_opt.files.errors import InputError, quote
from qssp_opt.problem.arrays import Floats

EARTH_RADIUS_KM = 6371.0

_RANGES = {
    "wavelength_nm": (1.0, 1e7),
    "pump": (0.0, 1.0),
    "max_pump": (0.0, 1.0),
    "pulse_rate_hz": (0.0, 1e18),
    "satellite_efficiency": (0.0, 1.0),
    "station_efficiency": (0.0, 1.0),
    "satellite_radius_m": (1e-6, 1e3),
    "station_radius_m": (1e-6, 1e3),
    "shell_km": (0.0, 1e3),
    "extinction_per_km": (0.0, 1e3),
    "min_elevation_deg": (0.0, 90.0),
    "dark_click_day": (0.0, 0.5),
    "dark_click_night": (0.0, 0.5),
    "sifting": (0.0, 1.0),
    "error_correction": (1.0, 10.0),
}


class Physics(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Every constant of the link model."""

    wavelength_nm: float = 737.0  # λ
    pump: float = 0.078  # N_s
    pulse_rate_hz: float = 1e9  # τ
    satellite_efficiency: float = 0.707  # η_s
    station_efficiency: float = 0.707  # η_g
    satellite_radius_m: float = 0.1  # r_s
    station_radius_m: float = 1.0  # r_g
    shell_km: float = 5.0  # t
    min_elevation_deg: float = 20.0  # θ_e
    dark_click_day: float = 3e-3
    dark_click_night: float = 3e-7
    extinction_per_km: float = 0.028125  # α
    beam: Literal["far-field", "gaussian"] = "far-field"
    max_pump: float = 0.16  # here 1% of pulses carry the three or more pairs that the model drops
    sifting: float = 0.5
    error_correction: float = 1.0

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            if not low <= (value := getattr(self, name)) <= high:
                raise InputError(f"{name} is {value:g}; give a value from {low:g} to {high:g}")
        if self.beam not in ("far-field", "gaussian"):
            raise InputError(f"beam is {quote(self.beam)}; use far-field or gaussian")


def transmissivity(
    physics: Physics, range_km: Floats, sin_elevation: Floats, radius_m: Floats
) -> Floats:
    """η of each downlink, to a telescope of the given radius."""
    rise, shell = EARTH_RADIUS_KM * sin_elevation, physics.shell_km
    path_km = np.sqrt(rise**2 + 2 * EARTH_RADIUS_KM * shell + shell**2) - rise
    spread = physics.wavelength_nm * 1e-9 * range_km * 1e3
    waist = physics.satellite_radius_m
    if physics.beam == "gaussian":
        width_squared = waist**2 + (spread / (math.pi * waist)) ** 2
        caught = -np.expm1(-2 * radius_m**2 / width_squared)
    else:
        caught = np.minimum(1, (math.pi * waist * radius_m / spread) ** 2)
    optics = physics.satellite_efficiency * physics.station_efficiency
    eta: Floats = optics * caught * np.exp(-physics.extinction_per_km * path_km)
    return eta


class Source:
    """The paper's two-pair state, seen through two lossy downlinks with dark clicks.

    With x = N_s / (1 + N_s), the shares q₀ : q₁ : q₂ are 1 : 2x : 3x².
    """

    def __init__(self, eta1: Floats, eta2: Floats, dark1: Floats, dark2: Floats) -> None:
        a1, a2 = 2 * dark1 / (1 - dark1), 2 * dark2 / (1 - dark2)
        lost1, lost2 = 1 - eta1, 1 - eta2
        self._both = eta1 * eta2
        self._u = lost1 * lost2
        self._one_dark = a2 * eta1 * lost2 + a1 * eta2 * lost1
        self._two_dark = a1 * a2

    def detect(self, pump: float | Floats) -> tuple[Floats, Floats, Floats]:
        """For one pulse: the pair probability P, all coincidences P + X, and the fidelity."""
        x, u = pump / (1 + pump), self._u
        q0 = 1 / (1 + 2 * x + 3 * x * x)
        q1, q2u = 2 * x * q0, 3 * x * x * q0 * u
        pair = self._both * (q1 + 4 * q2u)
        bell = self._both * (q1 + 3 * q2u)
        dark = self._one_dark * (q1 + 2 * q2u) + self._two_dark * (q0 + (q1 + q2u) * u)
        clicks = pair + dark
        return pair, clicks, np.minimum((bell + dark / 4) / np.maximum(clicks, 1e-300), 1)

    def best_pump(self, fidelity: float, most: float) -> Floats:
        """The strongest pump up to `most` that can meet the fidelity; the rate rises with it.

        B + X/4 ≥ F (P + X) is a quadratic in x that opens downward, so this is its larger root.
        Where no pump meets the fidelity, the one returned does not either.
        """
        if fidelity <= 0.25:
            return np.full(len(self._u), most)
        target = fidelity + 1e-12  # so that rounding cannot land just below it
        u, noise = self._u, 0.25 - target
        a = (
            3
            * u
            * (self._both * (3 - 4 * target) + noise * (2 * self._one_dark + self._two_dark * u))
        )
        b = 2 * (self._both * (1 - target) + noise * (self._one_dark + self._two_dark * u))
        c = noise * self._two_dark
        top = most / (1 + most)
        with np.errstate(all="ignore"):
            root = (-b - np.sqrt(b * b - 4 * a * c)) / (2 * a)
        x = np.where((a * top + b) * top + c >= 0, top, np.nan_to_num(root).clip(0, top))
        pump: Floats = x / (1 - x)
        return pump


def secret_fraction(physics: Physics, fidelity: Floats) -> Floats:
    """Asymptotic BBM92 key bits for each coincidence, taking the pair as a Werner state."""
    error = (2 * (1 - fidelity) / 3).clip(1e-300, 0.5)
    entropy = -error * np.log2(error) - (1 - error) * np.log2(1 - error)
    share: Floats = physics.sifting * np.maximum(0, 1 - (1 + physics.error_correction) * entropy)
    return share

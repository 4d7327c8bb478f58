import math

import numpy as np
import pytest
from scipy import integrate, special
from support import close, rows_of, shared

import qssp_opt as qssp
from qssp_opt.network.ground.loading import load_stations
from qssp_opt.network.link import channel
from qssp_opt.network.link.model import LinkModel


def eta(range_km, elevation_deg=90, **constants):
    model = LinkModel(qssp.Physics(**constants), load_stations("cities:1"))
    at = model.conditions(np.array([0]), np.array([0.0]))
    return model.arrival(at, np.array([range_km]), np.sin(np.radians([elevation_deg]))).eta[0]


def caught(range_km, **constants):
    lossless = {"satellite_efficiency": 1, "station_efficiency": 1, "zenith_transmittance": 1}
    return eta(range_km, **constants | lossless)


@pytest.mark.parametrize(
    ("beam", "range_km", "share"),
    [("far-field", 400, 1), ("far-field", 1000, 0.181704), ("gaussian", 1000, 0.304239)],
)
def test_zenith_link_budget_by_hand(beam, range_km, share):
    assert eta(range_km, beam=beam) == close(0.707**2 * share * math.exp(-0.028125 * 5), 1e-5)


@pytest.mark.parametrize("range_km", [100, 550, 2000, 4e5, 1e9])
def test_airy_is_the_integral_of_its_pattern(range_km):
    edge = 2 * math.pi * 0.1 / (737e-9 * range_km * 1e3)
    inside, _ = integrate.quad(lambda v: 2 * special.j1(v) ** 2 / v, 0, edge)
    assert caught(range_km, beam="airy") == close(inside, 1e-6)


def most_between_apertures(range_km, sending_m, receiving_m):
    """The top singular value, squared, of diffraction from one disc to another."""
    r = (np.arange(300) + 0.5) / 300
    c = 2 * math.pi * sending_m * receiving_m / (737e-9 * range_km * 1e3)
    kernel = c * special.j0(c * np.outer(r, r)) * np.sqrt(np.outer(r, r)) / 300
    return np.linalg.eigvalsh(kernel).max() ** 2


def test_no_airy_beam_passes_more_than_its_apertures_can():
    assert most_between_apertures(550, 0.1, 1) == pytest.approx(0.451, abs=5e-4)
    assert caught(550, beam="airy") == pytest.approx(0.447, abs=5e-4)
    rng = np.random.default_rng(0)
    for _ in range(60):
        range_km, sending, receiving = 10 ** rng.uniform([2.3, -1.5, -1], [4, -0.5, 0.3])
        divergence, jitter = rng.choice([0, 0.1, 1, 7.4], 2)
        share = caught(
            range_km,
            beam="airy",
            satellite_radius_m=sending,
            station_radius_m=receiving,
            divergence_urad=divergence,
            pointing_urad=jitter,
        )
        assert 0 < share <= most_between_apertures(range_km, sending, receiving) * (1 + 1e-4)


def test_divergence_and_jitter_against_thrown_photons():
    rng = np.random.default_rng(0)
    # A beam with the 1/e² half-angle θ spreads its photons by θ / 2 on each axis.
    angles = rng.normal(0, 7.4e-6 / 2, (2, 10**6)) + rng.normal(0, 2e-6, (2, 10**6))
    hits = np.mean(np.hypot(*angles) * 500e3 < 1)
    assert caught(500, beam="airy", divergence_urad=7.4, pointing_urad=2) == close(hits, 0.01)


def test_jitter_alone_starts_from_the_perfect_beam():
    shares = [caught(550, beam="airy", pointing_urad=jitter) for jitter in (0, 1e-4, 0.5, 2)]
    assert shares[1] == close(shares[0], 1e-6)
    assert shares[0] > shares[2] > shares[3]


def test_zenith_transmittance_with_height():
    physics = qssp.Physics(zenith_transmittance=0.6)
    sine, height = np.array([1, 0.5, 1, 0]), np.array([0, 0, 6600, 0])
    passed = channel.clear_air(physics, sine, height)
    assert passed == pytest.approx([0.6, 0.36, 0.6 ** (1 / math.e), 0])


def dark(sun_deg, radius_m=1.0, **constants):
    physics = qssp.Physics(background="twilight", **constants)
    return channel.dark_clicks(physics, np.array(sun_deg, dtype=float), np.array([radius_m]))


def test_the_background_follows_twilight_and_area():
    assert dark([-40, -18, -12, -6, 0, 60]) / 3e-7 == pytest.approx(
        [1, 1, 4, 900, 1e4, 1e4], rel=0.03
    )
    assert dark([-30, -7, 10], 0.5) == pytest.approx(dark([-30, -7, 10]) / 4)
    assert dark([10], 100).item() == 0.5


@pytest.mark.parametrize("day", [3e-7, 1e-5, 3e-3, 0.4])
def test_the_background_never_jumps_or_falls_as_the_sun_rises(day):
    steps = np.diff(np.log(dark(np.arange(-25, 5, 0.01), dark_click_day=day)))
    assert -1e-12 <= steps.min() <= steps.max() < 0.02


def test_twilight_against_the_measured_sky():
    (band,) = (r for r in rows_of(shared("cases/reference/twilight.csv")) if r["band"] == "I")
    x = np.arange(11)
    magnitude = np.polyval([float(band[name]) for name in ("a2", "a1", "a0")], x)
    ours = -2.5 * np.log10(dark(-5 - x))
    assert np.diff(ours) == pytest.approx(np.diff(magnitude))

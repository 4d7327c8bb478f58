"""NetCDF laid out as ERA5's is, checked against xarray's own choice of the nearest cell."""

import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import refusal, zipped

from qssp_opt.files import limits
from qssp_opt.network.ground.loading import load_stations
from qssp_opt.network.ground.weather import netcdf
from qssp_opt.network.ground.weather.loading import read_weather

SITES = {"A": (51.4, -0.3), "B": (48.9, 2.4), "C": (50.1, 0.2)}
HOURS = pd.date_range("2024-06-21", periods=6, freq="h")


def era5():
    axes = {
        "valid_time": HOURS,
        "latitude": np.arange(53, 47, -1.0),
        "longitude": np.arange(-3, 4.0),
    }
    cover = np.random.default_rng(0).random([len(axis) for axis in axes.values()])
    dataset = xr.Dataset({"tcc": (list(axes), cover, {"units": "(0 - 1)"})}, axes | {"number": 0})
    dataset.latitude.attrs["units"], dataset.longitude.attrs["units"] = (
        "degrees_north",
        "degrees_east",
    )
    return dataset.assign(t2m=dataset.tcc * 300)


def with_early_values(dataset):
    final = dataset.valid_time < HOURS[4]
    return xr.concat([dataset.where(final), dataset.where(~final)], pd.Index([1, 5], name="expver"))


def as_forecasts(dataset):
    shaped = dataset.tcc.values.reshape(2, 3, 6, 7)
    times = {"time": HOURS[::3], "valid_time": (("time", "step"), HOURS.values.reshape(2, 3))}
    axes = {"latitude": dataset.latitude, "longitude": dataset.longitude}
    return xr.Dataset({"tcc": (("time", "step", *axes), shaped)}, times | axes)


def at_sites(dataset):
    lat, lon = (xr.DataArray(list(axis), dims="site") for axis in zip(*SITES.values(), strict=True))
    picked = dataset.sel(latitude=lat, longitude=lon, method="nearest")
    return picked.assign_coords(latitude=lat, longitude=lon)


PACKED = {
    "tcc": {"dtype": "int16", "scale_factor": 1 / 65532, "add_offset": 0.5, "_FillValue": -32767}
}
FORMS = {
    "as downloaded": lambda d, path: d.to_netcdf(path),
    "classic and packed": lambda d, path: (
        with_early_values(d[["tcc"]])
        .rename(valid_time="time")
        .to_netcdf(path, format="NETCDF3_64BIT", encoding=PACKED)
    ),
    "0 to 360": lambda d, path: (
        d.assign_coords(longitude=d.longitude % 360).sortby("longitude").to_netcdf(path)
    ),
    "percent, turned": lambda d, path: (
        (100 * d.tcc)
        .assign_attrs(units="%")
        .rename("clt")
        .transpose("longitude", "valid_time", ...)
        .to_netcdf(path)
    ),
    "forecasts": lambda d, path: as_forecasts(d).to_netcdf(path),
    "points": lambda d, path: at_sites(d).to_netcdf(path),
}


@pytest.fixture
def stations(file_with):
    return load_stations(
        file_with("".join(f"{n},{lat},{lon}\n" for n, (lat, lon) in SITES.items()))
    )


def assert_is_era5(weather, count=3):
    assert len(weather.samples) == count
    for at, (seconds, passed) in weather.samples.items():
        assert seconds.tolist() == [hour.timestamp() for hour in HOURS]
        assert 1 - passed == pytest.approx(at_sites(era5()).tcc.values[:, at], abs=1e-5)


@pytest.mark.parametrize("form", FORMS)
def test_each_station_gets_its_cell(form, stations, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(netcdf, "_VALUES_A_READ", 50)
    FORMS[form](era5(), path := tmp_path / "data.nc")
    assert_is_era5(read_weather(path, stations))
    assert not caplog.text


def test_a_zip_with_other_variables_and_a_single_point(stations, tmp_path, file_with):
    at_sites(era5()).isel(site=1).to_netcdf(point := tmp_path / "a.nc")
    era5()[["t2m"]].to_netcdf(other := tmp_path / "b.nc")
    packed = zipped({"instant.nc": point.read_bytes(), "accum.nc": other.read_bytes()})
    assert_is_era5(read_weather(file_with(packed, "era5.zip"), stations), 1)
    refusal(lambda: read_weather(other, stations), "b.nc", "'t2m'", "cloud cover")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: d.drop_vars("number").expand_dims(number=3), ["3 values along 'number'"]),
        (lambda d: d.assign(tcc=d.tcc.assign_attrs(units="kg m-2")), ["'kg'"]),
        (lambda d: d.assign(tcc=(d.tcc * 50).assign_attrs(units="1")), ["0 to 1"]),
        (lambda d: d.assign_coords(valid_time=range(6)), ["valid_time", "units"]),
        (lambda d: d.assign_coords(latitude=d.latitude - 30), ["grid from 18.00°N 3.00°W"]),
        (lambda d: d.drop_vars("latitude"), ["latitude"]),
    ],
    ids=range(6),
)
def test_refusals(change, words, stations, tmp_path):
    change(era5()).to_netcdf(path := tmp_path / "data.nc")
    refusal(lambda: read_weather(path, stations), "data.nc", *words)


def test_damage_limits_and_the_missing_extra(stations, tmp_path, file_with, monkeypatch):
    era5().to_netcdf(path := tmp_path / "data.nc")
    refusal(lambda: read_weather(file_with(path.read_bytes()[:900], "cut.nc"), stations), "again")
    monkeypatch.setattr(limits, "GRID_POINTS", 6)
    refusal(lambda: read_weather(path, stations), "limit of 6")
    monkeypatch.setitem(sys.modules, "xarray", None)
    refusal(lambda: read_weather(path, stations), "data.nc", "[netcdf]")

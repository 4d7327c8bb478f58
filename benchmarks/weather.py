"""Ten years of hourly cloud at 100 cities, in each layout: time and memory beside pandas."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import common
import numpy as np
import pandas as pd
import xarray as xr

import qssp_opt as qssp
from qssp_opt.network.ground.loading import load_stations

HOURS = pd.date_range("2015-01-01", "2024-12-31 23:00", freq="h")
CITIES = load_stations("cities:100")
COVER = np.random.default_rng(0).random((100, len(HOURS)), dtype=np.float32)
PERCENT = (100 * COVER).round().astype(int)
TIMES = HOURS.strftime("%Y-%m-%dT%H:%M")

OURS = """
from qssp_opt.network.ground.loading import load_stations
from qssp_opt.network.ground.weather.loading import read_weather
samples = read_weather(path, load_stations("cities:100")).samples.values()
assert sum(len(times) for times, _ in samples) == 100 * 87_672
"""
# The peers only parse. They match no places, and check nothing.
PANDAS = """
import pandas
for file in sorted(path.iterdir()) if path.is_dir() else [path]:
    frame = pandas.read_csv(file, skiprows=102 * ("open-meteo" in file.name))
    times = [name for name in frame if "time" in name]
    pandas.to_datetime(frame[times[0]] if times else frame[["year", "month", "day", "hour"]])
"""
JSON = """
import json, pandas
frames = [pandas.DataFrame(place["hourly"]) for place in json.loads(path.read_bytes())]
[pandas.to_datetime(frame.time) for frame in frames]
"""
XARRAY = """
import xarray
xarray.open_dataset(path).load()
"""
MEASURED = """
import pathlib, re, sys, time
path, started = pathlib.Path(sys.argv[1]), time.perf_counter()
{}
peak = re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]
print(time.perf_counter() - started, int(peak) / 1024)
"""


def long_table(path):
    with path.open("w") as file:
        for at, name in enumerate(CITIES.ids):
            frame = pd.DataFrame({"station": name, "time": TIMES, "cloud_cover (%)": PERCENT[at]})
            frame.to_csv(file, index=False, header=not at)


def era5_csv(path):
    columns = {
        "valid_time": np.repeat(HOURS.strftime("%Y-%m-%d %H:%M:%S"), 100),
        "latitude": np.tile((4 * CITIES.lat).round() / 4, len(HOURS)),
        "longitude": np.tile((4 * CITIES.lon).round() / 4, len(HOURS)),
        "tcc": COVER.T.ravel(),
    }
    pd.DataFrame(columns).to_csv(path, index=False)


def wide_table(path):
    names = [f"cloud_{name} (%)" for name in CITIES.ids]
    pd.DataFrame(PERCENT.T, TIMES.rename("time"), names).to_csv(path)


def meteostat_folder(path):
    path.mkdir()
    parts = {part: getattr(HOURS, part) for part in ("year", "month", "day", "hour")}
    for at, name in enumerate(CITIES.ids):
        oktas = (8 * COVER[at]).round().astype(int)
        pd.DataFrame(parts | {"cldc": oktas}).to_csv(path / f"{name}.csv.gz", index=False)


def open_meteo_csv(path):
    places = {"latitude": CITIES.lat, "longitude": CITIES.lon, "utc_offset_seconds": 3600}
    with path.open("w") as file:
        file.write(pd.DataFrame(places).to_csv(index_label="location_id") + "\n")
        for at in range(100):
            frame = pd.DataFrame({"location_id": at, "time": TIMES, "cloud_cover (%)": PERCENT[at]})
            frame.to_csv(file, index=False, header=not at)


def open_meteo_json(path):
    times = TIMES.tolist()
    places = [
        {"latitude": lat, "longitude": lon, "utc_offset_seconds": 0}
        | {"hourly_units": {"cloud_cover": "%"}, "hourly": {"time": times, "cloud_cover": cover}}
        for lat, lon, cover in zip(CITIES.lat, CITIES.lon, PERCENT.tolist(), strict=True)
    ]
    path.write_text(json.dumps(places, separators=(",", ":")))


def netcdf(path):
    places = {"latitude": ("site", CITIES.lat), "longitude": ("site", CITIES.lon)}
    cover = {"tcc": (("valid_time", "site"), COVER.T)}
    xr.Dataset(cover, {"valid_time": HOURS} | places).to_netcdf(path)


LAYOUTS = {
    "One long CSV": ("long.csv", long_table, PANDAS),
    "A column for each station": ("wide.csv", wide_table, PANDAS),
    "ERA5 as CSV": ("era5.csv", era5_csv, PANDAS),
    "NetCDF": ("era5.nc", netcdf, XARRAY),
    "Open-Meteo CSV": ("open-meteo.csv", open_meteo_csv, PANDAS),
    "Open-Meteo JSON": ("open-meteo.json", open_meteo_json, JSON),
    "Meteostat, a folder of 100 gzips": ("meteostat", meteostat_folder, PANDAS),
}


def measured(program, path):
    command = [sys.executable, "-c", MEASURED.format(program), path]
    return map(float, subprocess.check_output(command).split())


def slots(folder, name, weather):
    """Seconds for each slot after the first hundred, on two workers."""
    stamps = {}
    scenario = qssp.Scenario(weather=weather, slots=500, methods=("global-greedy",))
    qssp.simulate(
        scenario, folder / name, jobs=2, progress=lambda n: stamps.update({n: time.perf_counter()})
    )
    first = min(done for done in stamps if done >= 100)
    return (stamps[500] - stamps[first]) / (500 - first)


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        common.header("Layout", "MB", "Ours, s", "Peak MB", "Peer, s", "Peak MB", "Peer / ours")
        for title, (file, write, peer) in LAYOUTS.items():
            write(path := folder / file)
            size = sum(f.stat().st_size for f in [path, *path.glob("*")]) / 1e6
            (ours, peak), (theirs, their_peak) = measured(OURS, path), measured(peer, path)
            figures = (f"{ours:.1f}", f"{peak:.0f}", f"{theirs:.1f}", f"{their_peak:.0f}")
            common.row(title, f"{size:.0f}", *figures, f"{theirs / ours:.1f}×")
        days = pd.read_csv(folder / "wide.csv", index_col=0).loc["2023-05-28":"2023-05-31"]
        days.to_csv(folder / "days.csv")
        few, many = (slots(folder, name, folder / f"{name}.csv") for name in ("days", "wide"))
        print(f"\nA slot: {1e3 * few:.1f} ms with three days, {1e3 * many:.1f} with ten years")


if __name__ == "__main__":
    main()

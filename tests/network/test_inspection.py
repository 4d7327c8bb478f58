import json

from support import SAMPLES

FILES = SAMPLES / "files"
NETWORK = [
    *("--orbits", FILES / "orbits-keplerian.csv", "--stations", FILES / "stations-feet-msl.csv"),
    *("--weather", FILES / "weather-openmeteo.csv", "--receivers", "unlimited"),
]


def test_what_was_read(cli):
    found = json.loads(cli("inspect", *NETWORK, "--json").out)
    alder, birch, _ = found["stations"]
    assert (alder["name"], alder["height_m"], alder["receivers"]) == ("Alder", 1524, None)
    assert (birch["weather"], found["weather"]) == (None, "cloud_cover")
    assert alder["weather"] == {
        "source": "weather-openmeteo.csv, 46.26°N 9.48°E, 1.9 km away",
        "samples": 3,
        "first": "2024-06-21T09:00:00Z",
        "last": "2024-06-21T15:00:00Z",
        "longest_gap_hours": 3,
        "mean": 0.5,
    }
    assert found["orbits"]["median_epoch"] == "2024-06-21T12:00:00Z"
    _, stations, weather = found["files"]
    assert stations["columns"][3] == {
        "header": "Elevation (ft MSL)",
        "meaning": "height",
        "unit": "ft",
    }
    assert [column["unit"] for column in weather["columns"]] == ["UTC+02:00", "percent"]
    assert weather["ignored"] == ["cloud_cover_low (%)"]


def test_shells_are_those_that_were_generated(cli):
    shells = json.loads(cli("inspect", "--stations", "cities:2", "--json").out)["orbits"]["shells"]
    found = [(s["satellites"], s["inclination_deg"], round(s["altitude_km"])) for s in shells]
    assert found == [
        (1470, 53.2, 540),
        (1428, 53, 547),
        (476, 43, 555),
        (357, 70, 570),
        (236, 97.6, 560),
    ]


def test_tables_map_and_warnings(cli, tmp_path):
    ran = cli("inspect", *NETWORK, "--plot", "map.svg", "--time", "2024-06-22")
    for words in ("1,524", "none, so taken as clear", "55.00°", "Ignored: cloud_cover_low"):
        assert words in ran.out
    assert "do not span" in ran.err
    assert "Cedar" in (tmp_path / "map.svg").read_text()
    assert "unknown ending" in cli("inspect", "--plot", "map.txt", code=2).err


def test_awkward_names(cli, awkward_stations):
    assert "\x1b" not in cli("inspect", "--stations", awkward_stations, "--plot", "map.png").out

import math

import pytest
from support import TOWNS, refusal, towns

import qssp_opt as qssp
from qssp_opt.network.ground.demand import read_demand
from qssp_opt.network.ground.loading import load_stations

NOON = 1718971200  # 2024-06-21T12:00Z


@pytest.fixture
def read(file_with):
    stations = load_stations(str(file_with(TOWNS, "towns.csv")), None, 0, None)
    return lambda text: read_demand(file_with(text), stations)


@pytest.mark.parametrize(
    ("header", "cell", "amount", "unit"),
    [
        ("demand", "2e9", 2e9, ""),
        ("Demand (Mbit)", "2.5", 2.5e6, "bits"),
        ("demand_pairs", "7", 7, "pairs"),
        ("demand", "3 million", 3e6, ""),
        ("demand", "4 kbit", 4e3, "bits"),
    ],
)
def test_demands_and_their_units(read, header, cell, amount, unit):
    demand = read(f"station_a,station_b,{header}\nC,D,0\nB,A,{cell}\n")
    assert (demand.amount.tolist(), demand.unit, demand.fault) == ([amount, 0], unit, "")


@pytest.mark.parametrize(
    ("header", "cell", "words"),
    [
        ("demand", "high", "line 2"),
        ("demand", "", "0 for a pair that takes what is left"),
        ("demand", "-1", "from 0"),
        ("demand (pairs/s)", "5", "not understood"),
    ],
)
def test_a_bad_demand_is_kept_for_a_plan_to_refuse(read, header, cell, words):
    demand = read(f"station_a,station_b,{header}\nA,B,{cell}\n")
    assert demand.amount is None
    assert words in demand.fault and "input.txt" in demand.fault


@pytest.mark.parametrize(
    "header",
    [
        "station_a,station_b,from,until",
        "station_a,station_b,from,to",
        "from,to,start,end",
        "origin,destination,from,until",
    ],
)
def test_from_is_a_station_or_a_time(read, header):
    demand = read(f"{header}\nA,B,2024-06-21T14:00+02:00,2024-06-22\nA,C,,\n")
    assert demand.opens.tolist() == [NOON, -math.inf]
    assert demand.closes.tolist() == [NOON + 12 * 3600, math.inf]


def test_times_in_the_wrong_order(read):
    text = "station_a,station_b,from,until\nA,B,2024-06-21T12:00,2024-06-21\n"
    refusal(lambda: read(text), "line 2", "is not after")


def test_a_pair_is_served_only_in_slots_inside_its_times(tmp_path, file_with):
    pairs = file_with("from,to,start,until\nA,B,2024-06-21T12:01Z,2024-06-21T12:04:30Z\nC,D,,\n")
    run = qssp.simulate(towns(tmp_path, pairs=pairs, start="2024-06-21T12:00Z"), tmp_path / "run")
    slots = run.table("connections").groupby("station_a").slot.apply(list)
    assert slots.to_dict() == {"A": [1, 2, 3], "C": [0, 1, 2, 3, 4, 5]}


@pytest.mark.parametrize("mark", ".,")
def test_one_cell_with_millions_says_what_marks_thousands_in_the_others(read, mark):
    demand = read(
        "station_a;station_b;demand\nA;B;4_000_000\nA;C;100_000\n".replace("_0", mark + "0")
    )
    assert demand.amount.tolist() == [4e6, 1e5]

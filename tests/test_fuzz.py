"""Any bytes give a result or a clean refusal. QSSP_EFFORT multiplies the number of tries."""

import contextlib
import gzip
import json
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from network.ground.test_tables import FORMS as STATION_FORMS
from network.orbits.test_orbits import FORMS as ORBIT_FORMS
from support import EFFORT, SAMPLES

import qssp_opt as qssp
from qssp_opt.files.times import parse_time
from qssp_opt.hardness import read_triples, reduce
from qssp_opt.network.ground.demand import read_demand
from qssp_opt.network.ground.loading import load_stations
from qssp_opt.network.ground.weather.loading import read_weather
from qssp_opt.network.link.atmosphere import read_atmosphere
from qssp_opt.network.orbits.loading import load_orbits
from qssp_opt.simulation.scenario import load_scenario

STATIONS = load_stations("cities:3")
INSTANCE, SOLUTION, SCENARIO = (
    (SAMPLES / "v1" / name).read_bytes()
    for name in ("instance.json", "solution.json", "scenario.toml")
)
READERS = {
    "instance": (lambda path: qssp.solve(qssp.read(path)), [INSTANCE]),
    "solution": (
        lambda path: qssp.check(
            qssp.read(SAMPLES / "v1" / "instance.json"), qssp.read_solution(path)
        ),
        [SOLUTION],
    ),
    "scenario": (lambda path: load_scenario(path, {}), [SCENARIO]),
    "orbits": (load_orbits, list(ORBIT_FORMS.values())),
    "skipping": (lambda path: load_orbits(path, skip_damaged=True), list(ORBIT_FORMS.values())),
    "stations": (
        lambda path: load_stations(path, top=5),
        [
            *STATION_FORMS.values(),
            "city,lat,lng,population,height (km),receivers,radius,mask\nA,1,2,300,1,2,0.5,10",
        ],
    ),
    "pairs": (
        lambda path: read_demand(path, STATIONS),
        ["from,to,priority,limit\nShanghai,Beijing,2,3", "Shanghai;Shenzhen"],
    ),
    "weather": (
        lambda path: read_weather(path, STATIONS),
        [
            "station,date,time,cloud\nBeijing,29/05/2023,12:00,40%\nBeijing,,2023-05-30T01:00+02:00,0.5"
        ],
    ),
    "atmosphere": (
        lambda path: read_atmosphere(path, 737, 20),
        ["# theta (deg),700 nm,0.8 um (%)\n0,0.1,20\n90,0.8,85", "10 0.5\n90 0.9\n"],
    ),
    "triples": (
        lambda path: reduce(read_triples(path)),
        ["a x p 2\nb y q\n", "first,second,third\na,b,c"],
    ),
}
SPLICES = [
    *(
        piece.encode()
        for piece in (
            "NaN",
            "null",
            "true",
            "1e999",
            "9" * 30,
            "1e-320",
            "[]",
            "{}",
            '""',
            "\\ud800",
            "٣",
            "²",
            "inf",
            "\n",
            " ",
        )
    ),
    *(bytes([byte]) for byte in b"\0\xff\t\"',;:.-+0[]{}<>=#%"),
]


def survives(read, content, folder):
    (path := folder / "input").write_bytes(content)
    try:
        read(path)
    except qssp.InputError as error:
        assert str(error)
        return False
    return True


def mutated(rng, sample):
    data = bytearray(sample if isinstance(sample, bytes) else sample.encode())
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, other = (rng.randrange(len(data) + 1) for _ in range(2))
        splice = rng.choice(
            [b"", rng.choice(SPLICES), rng.choice(SPLICES), data[other : other + 20]]
        )
        data[at : at + rng.choice([0, 1, 1, 3, 10, 10_000])] = splice
    return gzip.compress(data) if rng.random() < 0.03 else bytes(data)


@pytest.mark.parametrize("reader", READERS)
def test_damaged_files(reader, tmp_path):
    read, samples = READERS[reader]
    rng = random.Random(0)
    outcomes = {
        survives(read, mutated(rng, rng.choice(samples)), tmp_path) for _ in range(600 * EFFORT)
    }
    assert outcomes == {True, False}


@pytest.mark.parametrize("reader", READERS)
@settings(max_examples=40 * EFFORT)
@given(content=st.binary(max_size=200) | st.text(max_size=100).map(str.encode))
def test_arbitrary_bytes(reader, content, tmp_path_factory):
    survives(READERS[reader][0], content, tmp_path_factory.getbasetemp())


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=2)
    ),
    max_leaves=4,
)


def places(node):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(child, dict | list):
            yield from places(child)


@pytest.mark.parametrize(
    ("reader", "sample"),
    [
        ("instance", INSTANCE),
        ("solution", SOLUTION),
        ("orbits", ORBIT_FORMS["json"]),
        ("stations", STATION_FORMS["geojson"]),
    ],
    ids=["instance", "solution", "orbits", "stations"],
)
@settings(max_examples=150 * EFFORT)
@given(position=st.integers(0, 999), value=JSON)
def test_any_value_in_any_place(reader, sample, position, value, tmp_path_factory):
    document = json.loads(sample)
    node, key = (options := list(places(document)))[position % len(options)]
    node[key] = value
    survives(READERS[reader][0], json.dumps(document).encode(), tmp_path_factory.getbasetemp())


@settings(max_examples=300 * EFFORT)
@given(st.text("0123456789-/.:TZ+ MayUTCp", max_size=24))
def test_any_time(text):
    with contextlib.suppress(qssp.InputError):
        assert parse_time(text).utcoffset().total_seconds() == 0

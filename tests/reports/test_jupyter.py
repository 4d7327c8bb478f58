"""What a notebook shows."""

import inspect
from html.parser import HTMLParser

import pytest
from matplotlib.figure import Figure
from support import AWKWARD, ROOT, SAMPLES, refusal, small

import qssp_opt as qssp

SLOT = qssp.read(ROOT / "instances" / "starlink-100.json.gz")


def shown(item):
    """The text of each row, with the title and any note as rows of their own."""
    rows, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, _: tag in ("p", "tr") and rows.append([])
    parser.handle_data = lambda text: rows[-1].append(text)
    parser.feed(item._repr_html_())
    return rows


def test_instances_solutions_and_runs_show_as_small_tables():
    rows = shown(SLOT)
    assert (len(rows), tuple(rows[2][:3])) == (8, SLOT.link(0))
    assert rows[-1] == [f"and {len(SLOT.weight) - 5:,} more"]
    best = qssp.solve(SLOT)
    assert shown(best)[0] == [f"exact: optimal, with objective {best.objective:,.0f}"]
    assert shown(best)[2][0] == best.connections[0].satellite
    assert len(shown(small("no-links"))) == 1
    for version, flown in (("v1", False), ("v2", True)):
        run = qssp.read_run(SAMPLES / version / "run")
        assert tuple(row[0] for row in shown(run)[2:]) == run.scenario.methods
        assert (shown(run)[2][2] != "not flown") == flown


@pytest.mark.parametrize("name", AWKWARD)
def test_names_stay_text(name):
    instance = qssp.Instance.from_links([(name, "A", "B", 1)])
    for item in (instance, qssp.solve(instance)):
        assert "".join(shown(item)[2]).startswith(f"{name}AB")


def test_plot_draws_each_connection():
    best = qssp.solve(SLOT)
    figure = qssp.plot(SLOT, best)
    assert isinstance(figure, Figure) and figure._repr_png_().startswith(b"\x89PNG")
    (lines,) = (part for part in figure.axes[0].collections if part.get_label() == "connection")
    ends = SLOT.station_coordinates[[*map(SLOT.stations.index, best.connections[0].stations)]]
    assert len(lines.get_segments()) == len(best.connections)
    assert lines.get_segments()[0] == pytest.approx(ends[:, ::-1])
    triangle = small("triangle")
    refusal(lambda: qssp.plot(triangle, qssp.solve(triangle)), "lat and lon")
    refusal(lambda: qssp.plot(SLOT, qssp.solve(triangle)), "has no link")


def test_every_public_name_serves_help():
    for name in qssp.__all__:
        public = getattr(qssp, name)
        members = [m for key, m in vars(public).items() if key[0] != "_" and inspect.isfunction(m)]
        assert all(item.__doc__ for item in (public, *members)), name

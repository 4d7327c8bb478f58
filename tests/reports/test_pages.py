"""Pages in a real browser, and names that must stay text in every output."""

import csv
import io
import json
import shutil

import numpy as np
import pytest
from markdown_it import MarkdownIt
from playwright.sync_api import sync_playwright
from support import AWKWARD, SAMPLES, SHELL, TOWNS, rows_of, small

import qssp_opt as qssp
from qssp_opt.reports import maps, style
from qssp_opt.reports.tables import Table, markdown, percent, plain


@pytest.fixture
def visit():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    problems = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)

        def open_page(path):
            page = browser.new_page(offline=True)
            page.on("pageerror", problems.append)
            page.on(
                "request", lambda r: r.url.startswith(("file:", "data:")) or problems.append(r.url)
            )
            page.goto(path.resolve().as_uri())
            assert page.locator("h2").first.inner_text() == "Findings"
            assert page.evaluate(
                "document.images.length && [...document.images].every(i => i.naturalWidth)"
            )
            return page

        yield open_page
        browser.close()
    assert problems == []


@pytest.fixture
def awkward_stations(file_with):
    text = io.StringIO()
    rows = [line.split(",") for line in TOWNS.split()]
    csv.writer(text).writerows(
        [rows[0], *([name, *row[1:]] for name, row in zip(AWKWARD, rows[1:], strict=False))]
    )
    return file_with(text.getvalue(), "stations.csv")


def test_a_run_plays_offline(cli, visit, awkward_stations, tmp_path):
    cli("simulate", "--orbits", SHELL, "--stations", awkward_stations, "--slots", 8, "-o", "<i>run")
    cli("report", "<i>run")
    page = visit(tmp_path / "<i>run" / "report.html")
    assert page.locator("h1").inner_text() == "Run <i>run"
    assert json.loads(page.locator("#schedule").text_content())["names"] == AWKWARD[:5]
    before = page.evaluate("map.toDataURL()")
    page.locator("#slot").fill("5")
    page.select_option("#method", "random")
    page.select_option("#view", "Densest region")
    rate = (
        qssp.read_run("<i>run").table("slots").query("slot == 5 and method == 'random'").rate.item()
    )
    assert "T00:05:00Z" in page.inner_text("#status")
    assert f"{rate:,.0f} pairs/s" in page.inner_text("#status")
    assert page.evaluate("map.toDataURL()") != before
    page.click("#play")
    page.wait_for_function("slot.value != 5")
    figures = tmp_path / "<i>run" / "figures"
    assert (
        len(list(figures.glob("*.png")))
        == len(list(figures.glob("*.pdf")))
        == page.locator("img").count()
    )


def test_an_empty_sky_and_a_comparison(cli, visit, tmp_path):
    cli(
        "simulate",
        "--orbits",
        "walker:0:1/1/0:500",
        "--stations",
        "cities:2",
        "--slots",
        1,
        "--policy",
        "fair",
        "-o",
        "empty",
    )
    cli("report", "empty")
    assert "No slot has a connection" in visit(tmp_path / "empty" / "report.html").inner_text(
        ".findings"
    )
    cli("report", "empty", SAMPLES / "v1" / "run")
    assert "run with exact has the highest rate" in visit(tmp_path / "comparison.html").inner_text(
        ".findings"
    )


def test_a_study_resumes_and_judges_the_claims(cli, visit, awkward_stations, tmp_path, monkeypatch):
    monkeypatch.setattr("qssp_opt.cli.runs._QUICK_SLOTS_A_DAY", 3)
    command = ["study", "--quick", "--orbits", SHELL, "--stations", awkward_stations, "-o", "study"]
    first = cli(*command).out
    shutil.rmtree("study/cities-december-r3")
    assert "not finished" in cli("report", "study", code=2).err
    assert cli(*command).out == first
    assert "108 of 108 slots proven optimal" in first
    assert "not reproduced" in visit(tmp_path / "study" / "report.html").inner_text("table")


def test_gap_outputs(cli, visit, tmp_path):
    (tmp_path / "set").mkdir()
    for name in ("=1+1", "<b>[x]$_|"):
        qssp.write(small("greedy-trap"), tmp_path / "set" / f"{name}.json")
    cli("solve", "set/=1+1.json", "-o", "set/solution.json")
    for ending in ("csv", "md", "json", "html"):
        ran = cli("gap", "set", "--methods", "global-greedy,lp,flow", "-o", f"gaps.{ending}")
    assert "solution.json: not an instance" in ran.err
    assert "flow does not apply" in ran.err
    assert "<b>[x]$_|.json: proven optimum 3" in ran.out
    assert {row["instance"] for row in rows_of("gaps.csv")} == {"'=1+1.json", "<b>[x]$_|.json"}
    row = json.loads((tmp_path / "gaps.json").read_text())[0]
    assert (row["objective"], row["reference"], row["gap"]) == (1.01, 3, pytest.approx(1.99 / 3))
    assert "&lt;b&gt;[x]$_|.json" in MarkdownIt().render((tmp_path / "gaps.md").read_text())
    assert "<b>[x]$_|.json" in visit(tmp_path / "gaps.html").inner_text("body")


def test_tables_keep_names_as_text():
    table = Table(["Name"], [[name] for name in (*AWKWARD, "*a*", "\x1b[2J\n")])
    assert plain(table).splitlines()[2:] == [*AWKWARD, "*a*", "\\x1b[2J\\n"]
    html = MarkdownIt().enable("table").render(markdown(table))
    for name in (*AWKWARD, "*a*"):
        assert f"<td>{name.replace('<', '&lt;').replace('>', '&gt;')}</td>" in html
    assert percent(2e-7) != percent(0)


def test_a_map_draws_names_as_written(cli, awkward_stations, monkeypatch, tmp_path):
    drawn, render = [], style.render
    monkeypatch.setattr(
        style, "render", lambda figure, *a, **k: drawn.append(figure) or render(figure, *a, **k)
    )
    cli("build", "--orbits", SHELL, "--stations", awkward_stations, "-o", "slot.json")
    cli("solve", "slot.json", "--plot", "map.png")
    assert {(text.get_text(), text.get_parse_math()) for text in drawn[0].axes[0].texts} == {
        (name, False) for name in AWKWARD[:5]
    }
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    assert (
        "lat and lon"
        in cli("solve", SAMPLES / "small" / "triangle.json", "--plot", "m.png", code=2).err
    )


def test_lines_take_the_short_way_over_the_date_line():
    _, axes = maps.base_map()
    maps.draw_lines(axes, np.array([[0.0, 175]]), np.array([[0.0, -175]]))
    assert [line[:, 0].tolist() for line in axes.collections[-1].get_segments()] == [
        [175, 185],
        [-185, -175],
    ]

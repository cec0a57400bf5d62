"""The HTML report in a real browser, and users' names everywhere."""

import csv
import hashlib
import json
import os
import re
import shutil
import subprocess

import lxml.html
import pytest
from truth import MODELS

import ftis
from ftis.report.drawing.svg import draw_tree

NAMES = ["<img src=x onerror=a()>", "$b_{", "[red]", "=1+1", "$\\nope$"]
QUIET = (
    "--headless --disable-gpu --disable-quic --no-first-run "
    "--disable-background-networking --disable-component-update --disable-sync"
)


@pytest.fixture
def hostile(tmp_path):
    events = [ftis.Event(name, 1e-3, 0.5 * place, label=NAMES[0]) for place, name in enumerate(NAMES[1:], 1)]
    path = tmp_path / "=$b_{$.json"
    ftis.save(ftis.Tree(NAMES[0], [ftis.Gate(NAMES[0], "vote", NAMES[1:], 2), *events]), path)
    return path


def open_in_browser(page, folder):
    """The page's DOM, the console's messages, and the addresses that the page asked for."""
    browser = shutil.which("chromium")
    if not browser and not os.environ.get("CI"):
        pytest.skip("chromium is not on PATH")
    flags = [*QUIET.split(), *["--no-sandbox"] * (os.geteuid() == 0), f"--user-data-dir={folder / 'profile'}"]
    flags += [
        "--enable-logging=stderr",
        f"--log-net-log={folder / 'net.json'}",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--dump-dom",
    ]
    done = subprocess.run([browser, *flags, page.as_uri()], capture_output=True, text=True, timeout=120, check=True)
    requests = [event.get("params", {}) for event in json.loads((folder / "net.json").read_text())["events"]]
    # The browser's own requests have no initiator; those of a file have an opaque one.
    asked = [
        params["url"]
        for params in requests
        if params.get("initiator", "not an origin") != "not an origin" and "google" not in params["initiator"]
    ]
    return lxml.html.fromstring(done.stdout), re.findall(r"CONSOLE.*", done.stderr), asked


def test_the_report_in_a_browser(run, hostile, tmp_path):
    outcome = run(
        "estimate",
        hostile,
        "--time",
        100,
        "--points",
        4,
        "--check",
        "--no-exact",
        "--json",
        "--report",
        tmp_path / "report.html",
    )
    page, console, asked = open_in_browser(tmp_path / "report.html", tmp_path)
    text, result = page.text_content(), json.loads(outcome.out)
    assert (console, asked) == ([], [])
    assert f"{result['probability'][-1]:.3e}" in page.get_element_by_id("answer").text_content()
    assert [image.get("src")[:10] for image in page.iter("img")] == ["data:image"] and not page.xpath(
        "//script | //*[@onerror]"
    )
    assert len(page.xpath("//figure//*[local-name()='title']")) == 5
    expected = [
        "Cross-check: agrees",
        "Sensitivity",
        "Minimal cut sets",
        "dependence between events",
        "The biasing used",
        "ftis estimate",
    ]
    expected += [*NAMES, hashlib.sha256(hostile.read_bytes()).hexdigest(), ftis.__version__]
    assert [part for part in expected if part not in text] == []


def test_the_browser_test_would_notice_a_fault(write, tmp_path):
    page = write("faulty.html", '<script>missing()</script><img src="http://outside.invalid/picture.png">')
    _, console, asked = open_in_browser(page, tmp_path)
    assert console and "http://outside.invalid/picture.png" in asked


def test_names_are_text_in_the_terminal_plots_and_csv(run, hostile, tmp_path):
    outputs = ("--csv", tmp_path / "out.csv", "--plot", tmp_path / "out.png", "--report", tmp_path / "all.html")
    assert run("estimate", hostile, MODELS / "cooling.dft", "--time", 100, *outputs).status == 0
    assert "2 of 2 trees converged" in (tmp_path / "all.html").read_text()
    assert "[red]" in run("analyze", hostile, "--time", 100, "--csv", tmp_path / "why.csv").out
    for name in ("out.csv", "why.csv"):
        cells = [cell for row in csv.reader((tmp_path / name).read_text().splitlines()) for cell in row]
        assert any(cell.startswith("'=") for cell in cells) and not any(cell.startswith("=") for cell in cells)


def test_a_large_tree_is_drawn_whole_on_sheets():
    tree = ftis.generate(500, seed=1, shared=0.3)
    drawing = draw_tree(tree, {})
    drawn = {title for *_, svg in drawing.sheets for title in re.findall("<title>(.*?)</title>", svg)}
    assert drawn == {element.name for element in tree.elements} and not drawing.gates_left_out
    assert max(int(re.search(r'width="(\d+)"', svg)[1]) for *_, svg in drawing.sheets) < 940


def test_notebooks_show_trees_and_results(hostile):
    tree = ftis.load(hostile)
    for shown, part in ((tree, "<svg"), (ftis.estimate(tree, [1, 9]), "<table>"), (ftis.analyze(tree, 9), "Birnbaum")):
        assert part in shown._repr_html_() and NAMES[0] not in shown._repr_html_()

"""The first screen of each report, and what `print` shows."""

import re

import lxml.html
import pytest
from scipy import stats
from truth import MODELS, parse

import ftis
from ftis.analysis.sections import Sections
from ftis.logic.diagram import DiagramBudget
from ftis.report.contents import counted
from ftis.report.summary import main_causes, margin_sentence, risk_sentence

PAIR = parse("T and A B; A lambda=0.001 mttr=1h; B lambda=0.0001 mttr=2h;")
OUR_NAMES = re.compile(
    r"tail shape|effective samples|\(start\)|\bfires\b|the members of|the repair of|an order of|\(resting\)|\(held\)"
    r"|\b[a-z]+_[a-z_]+\b|\b(None|nan|True|False)\b|gates have none|Bernoulli|lowering"
)


def page_of(path):
    """Without the appendix on the computation, the command and the styles."""
    page = lxml.html.parse(path).getroot()
    for part in page.xpath("//style | //*[@id='appendix'] | //dl"):
        part.drop_tree()
    return page


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        ("unreliability", 'The chance of "T" within a year is about 1 in 380.'),
        ("mean-unavailability", "is about 1 in 5 million, which is 6.3 seconds a year."),
        ("mean-frequency", 'Over a year, "T" occurs about once in 380 years.'),
    ],
)
def test_the_risk_in_words(measure, words):
    assert risk_sentence(ftis.estimate(PAIR, "1y", measure=measure)).endswith(words)


@pytest.mark.parametrize(
    ("limit", "words"), [(1e-3, "2.6 times as high"), (3e-3, "could grow by 1"), (1e-2, "3.8 times")]
)
def test_the_margin(limit, words):
    assert words in margin_sentence(ftis.estimate(PAIR, "1y", require=limit))


def test_the_changes_are_measured(tmp_path):
    tree = parse("T or G C; G and A B; A lambda=1e-3 mttr=1h; B lambda=1e-3 mttr=1h; C lambda=1e-9 mttr=1h;")
    ftis.write_report(path := tmp_path / "pair.html", tree, ftis.estimate(tree, 100))
    changes = [item.text for item in page_of(path).get_element_by_id("changes")]
    assert changes == ["Make A and B fail half as often: 75% less", "Repair A and B in half the time: 50% less"]


def test_the_causes_of_time_down_do_not_depend_on_the_time_that_runs_took(monkeypatch):
    tree, runs = parse("T or A B; A lambda=1e-3 mttr=1; B lambda=1e-4; P test(500) B;"), []
    sections = Sections.unreliability_sections

    def late(self, *arguments):
        runs.append(sections(self, *arguments))
        self.problem = self.problem.changed(budget=DiagramBudget(deadline=0.0), circuits={})
        return runs[-1]

    monkeypatch.setattr(Sections, "unreliability_sections", late)
    analysis = ftis.analyze(tree, 2000, rel_error=0.2, max_seconds=3)
    causes, remark = main_causes(tree, ftis.estimate(tree, 2000, measure="mean-unavailability"), analysis)
    assert runs and causes[0].startswith("B") and "of the time down" in causes[0] and not remark


@pytest.mark.slow
def test_a_plant_with_many_small_sequences_names_its_leading_parts_and_what_would_help(tmp_path):
    units = "".join(
        f"G{unit} and Main A{unit} B{unit}; A{unit} lambda={1e-5 + unit * 1e-7} mttr=8;"
        f"B{unit} lambda=1e-5 mttr={5 + unit / 9};"
        for unit in range(30)
    )
    tree = parse(f"T or G{{u=0..29}}; {units} Main lambda=1e-4 mttr=10; R ru_f A{{u=0..29}} B{{u=0..29}};")
    ftis.write_report(tmp_path / "plant.html", tree, ftis.estimate(tree, 8760, method="scenario", rel_error=0.02))
    page = page_of(tmp_path / "plant.html")
    assert page.get_element_by_id("causes")[0].text == "Main: involved in 100% of the failures"
    assert "Make Main fail half as often: 50% less" in [item.text for item in page.get_element_by_id("changes")]


def test_causes_of_another_measure_are_marked():
    tree = parse("T or G C; G pand A B; A lambda=0.1 mttr=1; B lambda=0.1 mttr=1; C lambda=1e-4 mttr=900;")
    analysis = ftis.analyze(tree, 20, rel_error=0.2)
    assert not main_causes(tree, ftis.estimate(tree, 20), analysis)[1]
    assert "more time down" in main_causes(tree, ftis.estimate(tree, 20, measure="mean-unavailability"), analysis)[1]


def test_plurals():
    assert [counted(2, noun) for noun in ("day", "dependency", "crew")] == ["2 days", "2 dependencies", "2 crews"]


REPORTS = {
    "loop": ("estimate", "safety-loop.dft", "--time", "20y", "--measure", "mean-unavailability", "--require", 1e-3),
    "monitor": ("monitor", "station.dft", "--time", "72h", "--down", "DieselA", "--out", "PumpB=9h", "--limit", 1e-6),
    "optimize": ("optimize", "station.dft", MODELS / "station-options.toml", "--time", "1y", "--require", 5e-6),
    "sweep": ("sweep", "station.dft", "--time", "1y", "--vary", "Pump*.mttr=10h,40h", "--require", 2e-5),
}


@pytest.mark.parametrize("kind", REPORTS)
def test_a_report_has_none_of_our_names(kind, run, tmp_path):
    command, model, *options = REPORTS[kind]
    assert run(command, MODELS / model, *options, "--report", tmp_path / "report.html").status == 0
    page = page_of(tmp_path / "report.html")
    assert not OUR_NAMES.search(page.text_content())
    assert re.search(r"about 1 in [\d,]+", page.get_element_by_id("summary").text_content())


def test_a_common_failure_to_start_is_told_by_its_members(tmp_path):
    tree = parse(
        "T wsp A B C; A lambda=1e-3 mttr=5; B lambda=1e-5 mttr=5 dorm=0 start=0.01;"
        "C lambda=1e-5 mttr=5 dorm=0 start=0.01; CC ccf(beta=0.1) B C;"
    )
    ftis.write_report(path := tmp_path / "start.html", tree, ftis.estimate(tree, 100))
    page = page_of(path)
    assert "B and C fail to start together" in page.get_element_by_id("causes")[0].text
    assert not OUR_NAMES.search(page.text_content()) and path.read_text().count("Left out") == 1


@pytest.mark.parametrize(
    "work",
    [
        lambda: ftis.analyze(PAIR, 100, rel_error=0.1),
        lambda: ftis.bounds(PAIR, 100),
        lambda: ftis.uncertainty(PAIR, 100, error_factor=2, draws=20),
        lambda: ftis.predict(PAIR, 100),
        lambda: ftis.tilted_sum(stats.expon(), 10, 3),
        lambda: ftis.queue(budget=1e6),
        lambda: ftis.compare_strategies([20.0]),
    ],
)
def test_print_gives_a_table(work):
    text = str(work())
    assert "  ---" in text and "format_version" not in text and "{" not in text

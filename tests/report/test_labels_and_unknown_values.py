"""No figure is shown that the runs do not support, and none gets a name that it has not earned."""

import json

import matplotlib.font_manager
import numpy as np
import pytest
from truth import close, parse

import ftis
from ftis.methods.exact.combination import Combination
from ftis.methods.exact.modules import SolvedModules
from ftis.methods.plain.runs import PlainRuns
from ftis.methods.problem import Problem
from ftis.report import page
from ftis.runtime.runner import Runner

RARE = "toplevel T; T and A B C; A lambda=1e-5 mttr=2; B lambda=1e-5 mttr=3; C lambda=1e-5 mttr=4;"
STANDBY = "T delay(0.1) S; S wsp Mains G1 G2; Mains lambda=3e-4 mttr=3; G{i=1,2} lambda=2e-4 dorm=0 start=0.05 mttr=20;"
BLIND = ("--time", 1000, "--method", "mc", "--max-seconds", 0.05)


def test_an_unsupported_value_is_unknown_in_text_plot_and_report(tmp_path):
    tree = parse(RARE.removeprefix("toplevel T;"))
    result = ftis.estimate(tree, 1000, method="guided", samples=20)
    assert result.probability[0] > 0 and result.supported == (False,)
    for text in (str(result), page.answer_sentence(result)):
        assert "unknown" in text and f"{result.probability[0]:.3e}" not in text
    assert not any(np.isin(result.probability, line.get_ydata()).any() for line in result.plot().axes[0].lines)
    assert ftis.Result.from_dict(result.to_dict() | {"supported": []}).supported == (False,)


def test_a_sweep_draws_no_conclusion_from_unknown_values(run, write, tmp_path):
    arguments = "--vary", "A.lambda=x1,x2", "--require", 1e-10, "--plot", tmp_path / "plot.png"
    outcome = run("sweep", write("t.dft", RARE), *arguments, *BLIND)
    assert outcome.status == 5 and "unknown (at most" in outcome.out and "none of these" not in outcome.out


def test_a_comparison_ranks_no_unknown_value(run, write, tmp_path):
    outcome = run("compare", write("t.dft", RARE), "--what-if", "A.lambda=x2", "--plot", tmp_path / "plot.png", *BLIND)
    assert outcome.status == 3 and "ranking, best first: unknown" in outcome.out


def test_plain_runs_without_a_hit_bound_a_mean_too():
    tree = parse("T delay(50) A; A lambda=1e-3 mttr=1;")
    result = ftis.estimate(tree, 100, measure="mean-unavailability", method="mc", samples=10_000)
    assert close(result.ci_high[0], 1 - 0.025**1e-4) and "at most 3.69e-04" in str(result)


def test_a_bound_on_one_module_bounds_the_top():
    problem = Problem(parse("T or D E; D delay(50) A; A lambda=1e-3 mttr=1; E lambda=1e-6;"), np.array([100.0]))
    solved = SolvedModules(problem.tree, problem.measure, problem.times, problem.budget)
    ((leaf, tree),) = solved.open.items()
    (runs := PlainRuns(problem.changed(tree=tree), Runner(60), 1, 10_000)).advance(np.ones(1))
    (point,) = Combination(solved, {leaf: runs}).curve().points
    assert not point.is_supported and close(point.high, 1 - 0.025**1e-4 * np.exp(-1e-4))


def test_a_second_parameter_makes_a_grid(run, write, tmp_path):
    tree = write("t.dft", "toplevel T; T and A B; A lambda=0.01; B lambda=0.01;")
    arguments = "sweep", tree, "--time", 10, "--vary", "A.lambda=0.01,0.1", "--vary", "B.lambda=x1,x3"
    found = json.loads(run(*arguments, "--require", 0.03, "--json", "--plot", tmp_path / "grid.png").out)
    assert len(found["rows"]) == 4 and len(found["limits"]) == 2
    for row in (*found["rows"], *found["limits"]):
        assert close(row["probability"], np.expm1(-10 * row["value"]) * np.expm1(-0.1 * row["across"]["B.lambda"]))
    assert "for B.lambda = x3: the requirement is met" in run(*arguments, "--require", 0.03).out
    assert run(*arguments, "--csv", tmp_path / "grid.csv").status == 0
    assert (tmp_path / "grid.csv").read_text().splitlines()[0].endswith("B.lambda")


@pytest.mark.parametrize(
    "command",
    [
        ("estimate", "--measure", "mean-unavailability"),
        ("analyze",),
        ("sweep", "--measure", "mean-unavailability", "--vary", "A.lambda=x1,x2"),
        ("compare", "--measure", "mean-unavailability", "--what-if", "A.lambda=x2"),
        ("uncertainty", "--measure", "mean-unavailability", "--error-factor", 2, "--draws", 20),
    ],
)
def test_only_a_safety_function_has_a_sil(run, write, command):
    def says(more, *options):
        out = run(*command, write("t.dft", "toplevel A; A lambda=1e-5 mttr=100h;" + more), "--time", "1y", *options).out
        return "SIL" in out or "PFDavg" in out

    assert not says("") and says("", "--sil") and says("P test(every=1mo) A;")


def test_failures_on_demand_count_in_shares_and_colours():
    tree = parse(STANDBY)
    analysis = ftis.analyze(tree, 8760, rel_error=0.03, max_seconds=15)
    shares = {row["event"]: row["share"] for row in analysis.involvement["rows"]}
    assert all(shares[name] > 0.99 for name in ("Mains", "G1", "G2"))
    at_once = parse(STANDBY.replace("delay(0.1)", "or"))
    colours, _ = page._colouring(at_once, ftis.analyze(at_once, 8760))
    assert all(0.85 < colours[name] < 1.1 for name in ("Mains", "G1", "G2"))


@pytest.mark.parametrize("command", [("draw", "-o"), ("estimate", "--time", 1, "--plot")])
def test_letters_without_a_font_are_reported(run, write, tmp_path, monkeypatch, command):
    fonts = matplotlib.font_manager.fontManager
    monkeypatch.setattr(fonts, "ttflist", [font for font in fonts.ttflist if "DejaVu" in font.name])
    tree = write("t.dft", 'toplevel "主泵"; "主泵" lambda=1;')
    assert "show as boxes" in run(*command, tmp_path / "picture.png", tree).err
    assert "show as boxes" not in run(*command, tmp_path / "picture.svg", tree).err

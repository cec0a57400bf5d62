"""Tests, replacements, inspections and common causes; PFDavg and PFH."""

import json
import math

import numpy as np
import pytest
from truth import MODELS, assert_matches, close, parse, whole_chain

import ftis
from ftis.model.integrity import band_levels

MEASURES = ["unavailability", "mean-unavailability", "frequency", "mean-frequency"]
PAIR = "T and A B; P test(every=100,first=30) A; Q test(every=70) B; R replace(every=250) A B;"


def test_one_tested_part_has_its_closed_forms():
    tree, due = parse("T or A; P test(every=100) A; A lambda=1e-4;"), 0.01

    def value(measure, time):
        return ftis.estimate(tree, time, measure=measure).probability[0]

    assert close(value("unavailability", 350), -math.expm1(-due / 2)) and value("unavailability", 300) == 0
    assert close(value("mean-unavailability", 500), 1 + math.expm1(-due) / due, 1e-8)
    assert close(value("mean-frequency", 500), -math.expm1(-due) / 100, 1e-8)


@pytest.mark.parametrize(
    "measure", [pytest.param(name, marks=[pytest.mark.slow] * (name == "unavailability")) for name in MEASURES]
)
@pytest.mark.parametrize(
    "parts",
    ["A lambda=1e-4 repair=0.1; B lambda=3e-4;", "A fail~gamma(2,2e3) repair~gamma(2,9); B lambda=3e-4 repair=0.2;"],
)
def test_the_diagram_the_chain_and_the_runs_agree(measure, parts):
    solved = ftis.estimate(parse(PAIR + parts), [135, 600], measure=measure)
    chain = whole_chain(parse(PAIR + parts), [135, 600], measure)
    assert solved.details["solver"] == "diagram"
    assert np.allclose(solved.probability, chain, rtol=1e-5, atol=0)
    simulated = ftis.estimate(parse(PAIR + parts), 600, measure=measure, exact=False, rel_error=0.05)
    assert_matches(simulated, chain[1:], 0.03)


@pytest.mark.parametrize("method", ["reversed", "guided"])
def test_first_failures_under_tests(method):
    tree = parse(PAIR + "A fail~gamma(2,2e5) repair=0.1; B lambda=3e-7;")
    truth = ftis.estimate(tree, [135, 600], method="exact").probability
    assert_matches(ftis.estimate(tree, [135, 600], method=method, rel_error=0.02), truth)


def test_an_inspection_that_notices_wear_prevents_failures():
    tree = parse("T or A; I insp1 A; A lambda=0.01 phases=2 interval=1;")
    survives_a_round = math.exp(-0.01) * 1.01
    assert close(ftis.estimate(tree, 10).probability[0], 1 - survives_a_round**10, 1e-7)
    assert_matches(ftis.estimate(tree, 10, exact=False, rel_error=0.02), [1 - survives_a_round**10])


def test_a_common_cause_splits_the_rate():
    tree = parse("T and A B; C ccf(beta=0.1) A B; P test(every=1000) A B; A lambda=1e-8; B lambda=1e-8;")
    expected = 0.1 * 1e-5 / 2 + (0.9 * 1e-5) ** 2 / 3
    assert close(ftis.estimate(tree, 5000, measure="mean-unavailability").probability[0], expected, 1e-5)


def test_a_peak_between_the_times_asked_is_told(run):
    loop = (MODELS / "safety-loop.dft", "--data", MODELS / "safety-loop.csv", "--time", "10y", "--points", 10)
    result = json.loads(run("estimate", *loop, "--measure", "unavailability", "--require", 1.3e-3, "--json").out)
    sawtooth = result["details"]["teeth"]
    assert (
        max(result["probability"]) <= sawtooth["peak"] * (1 + 1e-6) and min(sawtooth["values"]) < sawtooth["peak"] / 10
    )
    tree = parse("T or A; P test(every=100) A; A lambda=1e-4;")
    result = ftis.estimate(tree, [100, 200], measure="unavailability", require=1e-3)
    assert "its peak is 0.00995 at t=" in result.warnings[-1]
    assert max(result.plot().axes[0].lines[0].get_ydata()) > 0.0099
    assert "band of SIL 3; a figure alone does not" in run("estimate", *loop, "--measure", "mean-unavailability").out


def test_a_band_holds_its_lower_end():
    assert band_levels("mean-unavailability", 1e-3, 1e-3) == [2] and band_levels("mean-frequency", 9e-8, 2e-7) == [2, 3]
    assert band_levels("mean-unavailability", 0.2, 0.2) == [0] and not band_levels("unavailability", 1e-3, 1e-3)


def test_analyze_ranks_by_the_mean():
    # Just after its test, A is up and the instant would blame B alone.
    tree = parse("T or A B; P test(every=1000) A; A lambda=1e-6; B lambda=1e-6 repair=0.1;")
    analysis = ftis.analyze(tree, 5000)
    first = analysis.cut_sets["rows"][0]
    assert analysis.cut_sets["measure"] == "mean-unavailability" and first["events"] == ["A"]
    assert close(first["share"], 500 / 510, 1e-3) and close(
        analysis.importance["rows"][0]["criticality"], 500 / 510, 1e-3
    )
    (row,) = [row for row in analysis.intervals["rows"] if row["measure"] == "mean-unavailability"]
    assert row["schedule"] == "P" and close(row["value"], 500 / 510, 0.05)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("P test(every=-1) A;", "period"),
        ("P test(every=1) Z;", '"Z" is not defined'),
        ("P test(evry=1) A;", 'did you mean "every"'),
        ("P test(every=1e-9) A;", "past the limit"),
        ("P lambda=1 phases=2 interval=3;", "interval"),
    ],
)
def test_a_bad_schedule_is_refused_by_name_and_line(text, cause):
    with pytest.raises(ftis.InputError, match=f'line 2: "P".*{cause}'):
        ftis.estimate(parse(f"T or A; A lambda=1e-3;\n{text}"), 1000, measure="unavailability")


def test_a_blind_inspection_gets_a_warning():
    result = ftis.estimate(parse("T or A; I insp1 A; A lambda=1 repair=5;"), 1, measure="unavailability")
    assert "can notice nothing" in result.warnings[0] and close(result.probability[0], -math.expm1(-1))

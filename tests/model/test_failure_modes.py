"""Diagnostics, imperfect tests and common causes, against integrals that are written out here."""

import math

import numpy as np
import pytest
from truth import MODELS, assert_matches, close, parse

import ftis

PFD = {"measure": "mean-unavailability"}


def mean_over(end, unavailability):
    return float(np.mean(unavailability((np.arange(400_000) + 0.5) * end / 400_000)))


def hidden(rate, every, times):
    return -np.expm1(-rate * (times % every))


def test_each_band_of_coverage_waits_for_its_own_test():
    text = "T or V; V lambda=1e-6 mttr=0; P test(every=1000,coverage=.9) V; S test(every=250,coverage=.6) V;"
    truth = mean_over(4000, lambda t: -np.expm1(-1e-6 * (0.6 * (t % 250) + 0.3 * (t % 1000) + 0.1 * t)))
    assert close(ftis.estimate(parse(text), 4000, **PFD).probability[0], truth, 1e-5)


def test_a_detected_failure_is_repaired_at_once():
    result = ftis.estimate(parse("T or V; V lambda=1e-5 dc=.9 mttr=10;"), 5000, measure="unavailability")
    detected = 9e-6 / (9e-6 + 0.1)
    assert close(result.probability[0], 1 - (1 - detected) * math.exp(-1e-6 * 5000), 1e-6)


def test_a_part_counts_as_down_during_its_test():
    tree = parse("T or V; V lambda=1e-6 mttr=0; P test(every=1000,duration=4) V;")
    truth = mean_over(4000, lambda t: np.where((t > 1000) & (t % 1000 < 4), 1, hidden(1e-6, 1000, t)))
    assert close(ftis.estimate(tree, 4000, **PFD).probability[0], truth, 1e-4)


@pytest.mark.parametrize("options", [{}, {"exact": False}, {"method": "guided"}])
def test_a_common_cause_over_unlike_members_takes_the_lowest_rate(options):
    text = "T and A B; A lambda=1e-5 mttr=0; B lambda=3e-5 mttr=0; P test(every=500) A B; C ccf(beta=.1) A B;"
    truth = mean_over(
        2000, lambda t: 1 - (1 - hidden(1e-6, 500, t)) * (1 - hidden(9e-6, 500, t) * hidden(2.9e-5, 500, t))
    )
    assert_matches(ftis.estimate(parse(text), 2000, **PFD, **options), truth)


def test_a_common_cause_sleeps_with_cold_spares_and_splits_their_start():
    """The diesels never fail while they run, so only their starts count."""
    text = "T csp G A B; G lambda=1e-4; A lambda=1e-15 dorm=0 start=.02; B lambda=1e-15 dorm=0 start=.02;"
    result = ftis.estimate(parse(text + "C ccf(beta=.1) A B;"), 1000)
    assert close(result.probability[0], -math.expm1(-0.1) * (0.002 + 0.998 * 0.018**2), 1e-6)


@pytest.mark.slow
def test_the_shares_of_pfd_add_up():
    analysis = ftis.analyze(ftis.load(MODELS / "safety-loop.dft"), "20y")
    total = analysis.measures["mean_unavailability"]["value"]
    assert close(sum(row["value"] for row in analysis.split["rows"]), total)
    assert close(sum(analysis.split["causes"].values()), 1)
    solver = next(row for row in analysis.split["rows"] if row["subsystem"] == "Solver")
    assert close(solver["value"], 15e-9 * (0.95 * 8760 + 0.05 * 87600) / 2 + 1500e-9 * 8, 0.01)


def test_pfh_is_also_given_without_detected_last_failures(run):
    out = run("estimate", MODELS / "safety-loop.dft", "--time", "20y", "--measure", "mean-frequency").out
    assert "61508-6" in out


def test_the_data_sheet_gives_the_loop_as_it_stands():
    plain, filled = (ftis.load(MODELS / "safety-loop.dft", data=data) for data in (None, MODELS / "safety-loop.csv"))
    assert close(*(ftis.estimate(tree, "20y", **PFD).probability[0] for tree in (plain, filled)))


def test_the_loop_survives_a_workbook(tmp_path):
    tree = ftis.load(MODELS / "safety-loop.dft")
    ftis.save(tree, book := tmp_path / "loop.xlsx")
    ftis.save(tree.changed({"*.lambda": "x3", "*.dc": 0.5}), logic := tmp_path / "other.dft")
    back = ftis.load(logic, data=book)
    assert close(*(ftis.estimate(own, "20y", **PFD).probability[0] for own in (tree, back)))


def test_a_table_gives_a_partial_stroke_and_notes_safe_failures(write):
    head = "Tag,λDU (FIT),λS (FIT),MTTR (h),Test interval (h),Proof test coverage (%),PST interval (h),PST coverage (%)"
    table = write("t.csv", f"{head}\nV,1000,5000,0,1000,90,250,60\n")
    result = ftis.estimate(ftis.load(write("t.dft", "toplevel T; T or V; V lambda=1;"), data=table), 4000, **PFD)
    truth = mean_over(4000, lambda t: -np.expm1(-1e-6 * (0.6 * (t % 250) + 0.3 * (t % 1000) + 0.1 * t)))
    assert close(result.probability[0], truth, 1e-5)
    assert any("λS" in text for text in result.notes)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("V lambda=1e-6 dc=60 mttr=8;", "60%"),
        ("V lambda=1e-6 mttr=8; P test(every=10,duration=10) V;", "duration"),
        ("V fail~weibull(shape=2,scale=1e4) dc=.5 mttr=8;", '"V"'),
        ("V fail~weibull(shape=2,scale=1e4) mttr=8; P test(every=10,coverage=.5) V;", '"V"'),
    ],
)
def test_bad_figures_of_a_device_are_refused_by_line(text, cause):
    with pytest.raises(ftis.InputError, match=f"test.dft, line 2.*{cause}"):
        ftis.estimate(parse("T or V;\n" + text), 100)


def test_a_replaced_part_without_a_test_draws_a_warning():
    result = ftis.estimate(parse("T or V; V lambda=1e-6 mttr=8; O replace(every=1000) V;"), 100, **PFD)
    assert any('"V"' in text for text in result.warnings)


def periodic_test(write, *values):
    arguments = "".join(f'<float value="{value}"/>' for value in values)
    event = f'<define-basic-event name="V"><periodic-test>{arguments}<system-mission-time/></periodic-test>'
    gate = '<define-gate name="T"><or><basic-event name="V"/></or></define-gate>'
    tree = f'<define-fault-tree name="F">{gate}{event}</define-basic-event></define-fault-tree>'
    return ftis.load(write("t.xml", f"<opsa-mef>{tree}</opsa-mef>"))


def test_the_long_periodic_test_of_open_psa_finds_a_failure_during_the_test(write):
    """It ends at 500. What has failed by then is mended in about ten hours, and is not down until the next test."""
    rate, repair, lag = 1e-4, 0.1, 200
    read = periodic_test(write, rate, rate, repair, 1000, 400, 0, 100, 0, 1, 0)
    mended = repair / (repair - rate) * (math.exp(-rate * lag) - math.exp(-repair * lag))
    up = math.exp(-rate * (500 + lag)) - math.expm1(-rate * 500) * mended
    during, after = ftis.estimate(read, [450, 500 + lag], measure="unavailability").probability
    assert during == 1 and close(after, 1 - up)


def test_a_test_that_breaks_the_part_is_refused_with_the_reason(write):
    with pytest.raises(ftis.InputError, match="periodic-test"):
        periodic_test(write, 1e-5, 1e-5, 0.1, 1000, 400, 0.1, 4, 0, 1, 0)

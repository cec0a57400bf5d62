"""Phases, stress and delay gates, against closed forms."""

import json
import math

import pytest
from truth import MODELS, assert_matches, close, parse, whole_chain

import ftis

FLIGHT = "Up phase(1); Level phase(8); Down phase(1); F %s Up Level Down;"
LATENT = FLIGHT % "cycle" + "T and Down A B; A lambda=1e-5 stress@Up=10; B lambda=2e-5 stress=0 stress@Level=1;"
REPAIRED = FLIGHT % "cycle" + (
    "T or G H; G and Up A B; H and Down A C; R ru_f A B C;"
    "A lambda=1e-4 repair=.2 stress@Level=3; B lambda=1e-4 repair=.1; C lambda=1e-5 repair=.05;"
)
BATTERY = "T delay(%g) A; A lambda=%g repair=%g;"


def latent_by(flights):
    return math.expm1(-1e-5 * 19 * flights) * math.expm1(-2e-5 * 8 * flights)


@pytest.mark.parametrize("options", [{}, {"method": "scenario"}])
def test_the_top_can_go_down_at_a_boundary(options):
    """At 25 the third landing has not begun, so only two flights count."""
    result = ftis.estimate(parse(LATENT), [10, 25, 30], **options)
    assert_matches(result, [latent_by(1), latent_by(2), latent_by(3)])


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["unreliability", "unavailability", "mean-unavailability", "mean-frequency"])
def test_scenarios_match_the_chain_with_phases_and_a_crew(measure):
    tree, times = parse(REPAIRED), [49.5, 200.5]
    result = ftis.estimate(tree, times, method="scenario", measure=measure, rel_error=0.02)
    assert_matches(result, whole_chain(tree, times, measure))


@pytest.mark.slow
def test_splitting_matches_the_chain_with_phases():
    result = ftis.estimate(parse(REPAIRED), 100, method="splitting", rel_error=0.15)
    assert_matches(result, whole_chain(parse(REPAIRED), [100], "unreliability"), 0.1)


def test_a_mission_gives_the_time_and_the_phase_of_failure(run, write):
    text = FLIGHT % "mission" + "T or G H; G and Up A; H and Down B; A lambda=3e-6; B lambda=1e-7;"
    result = json.loads(run("estimate", write("t.dft", "toplevel T;" + text), "--json").out)
    assert result["times"] == [10]
    assert close(result["probability"][0], -math.expm1(-4e-6), 1e-6)
    shares = dict(zip(*map(result["details"]["phases"].get, ("names", "shares")), strict=True))
    assert close(shares["Up"], 0.75, 0.02)
    assert close(shares["Down"], 0.25, 0.05)


@pytest.mark.slow
def test_a_cycle_gives_its_frequency_per_cycle_and_no_sil(run):
    out = run("estimate", MODELS / "flight.dft", "--time", "2000h", "--measure", "mean-frequency").out
    assert "per cycle" in out
    assert "SIL" not in out


@pytest.mark.parametrize(("delay", "rate"), [(4, 1e-6), (60, 1e-5)])
def test_an_outage_counts_only_if_it_outlasts_the_delay(delay, rate):
    """Failures are so rare that each outage is a trial of its own."""
    outages = rate * (1000 - delay)
    assert_matches(
        ftis.estimate(parse(BATTERY % (delay, rate, 0.5)), 1000, exact=False), outages * math.exp(-0.5 * delay)
    )


def test_splitting_sees_the_end_of_a_delay():
    result = ftis.estimate(parse(BATTERY % (10, 1e-4, 0.5)), 200, method="splitting", rel_error=0.15)
    assert_matches(result, 1e-4 * 190 * math.exp(-5), 0.1)


def test_the_unavailability_under_a_delay_is_exact():
    result = ftis.estimate(parse(BATTERY % (3, 0.1, 0.5)), [2, 3, 5, 100], measure="unavailability")
    down = [0, 0, *(-math.expm1(-0.6 * time) / 6 * math.exp(-1.5) for time in (2, 97))]
    assert result.method == "exact"
    assert all(map(close, result.probability, down))


def test_overlapping_outages_are_one():
    """The chain's answer and plain runs share only the model."""
    tree = parse("T delay(8) G; G or A B; A lambda=.05 repair=.25; B lambda=.08 repair=.3;")
    exact = ftis.estimate(tree, 60, measure="unavailability")
    assert exact.method == "exact"
    assert_matches(ftis.estimate(tree, 60, measure="unavailability", method="mc", rel_error=0.03), exact.probability)


def test_a_sweep_over_the_delay_sizes_the_battery():
    rows = ftis.sweep(parse(BATTERY % (1, 1e-6, 0.5)), 1000, "T.delay", [2, 4]).rows
    assert close(rows[1]["probability"] / rows[0]["probability"], math.exp(-1), 0.03)


@pytest.mark.parametrize("method", ["guided", "constant"])
def test_a_method_that_cannot_take_a_delay_says_so(method):
    with pytest.raises(ftis.InputError, match='"T"'):
        ftis.estimate(parse(BATTERY % (1, 1e-6, 0.5)), 10, method=method)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("P phase(1); T and P A; A lambda=1;", '"P"'),
        ("P phase(1); Q phase(1); M cycle P; N cycle Q; T and P A; A lambda=1;", '"N"'),
        ("P phase(1); M cycle P; T and P A; A lambda=1 stress@Q=2;", "stress@Q"),
        ("P phase(0); M cycle P; T and P A; A lambda=1;", "length"),
        ("T delay(0) A; A lambda=1;", "delay"),
        ("T delay(1) A B; A lambda=1; B lambda=1;", "delay"),
    ],
)
def test_bad_phases_and_delays_are_refused_by_line(text, cause):
    with pytest.raises(ftis.InputError, match=f"test.dft, line 2.*{cause}"):
        parse("\n" + text)


def test_a_spare_with_a_fixed_life_is_taken_for_a_battery():
    tree = parse("T csp Grid Battery; Grid lambda=1e-3 repair=.5; Battery fail~fixed(4) dorm=0;")
    assert any("delay" in text for text in ftis.estimate(tree, 100, max_seconds=1).warnings)


@pytest.mark.parametrize("suffix", ["dft", "json"])
@pytest.mark.parametrize("name", ["flight", "blackout", "safety-loop"])
def test_the_examples_survive_saving(tmp_path, name, suffix):
    ftis.save(tree := ftis.load(MODELS / f"{name}.dft"), path := tmp_path / f"tree.{suffix}")
    assert set(ftis.load(path).elements) == set(tree.elements)


def test_stress_comes_from_a_table_and_from_changes(write):
    table = write("t.csv", "Tag,Stress@Up\nA,20\n")
    from_table = ftis.load(write("t.dft", "toplevel T;" + LATENT), data=table)
    assert dict(from_table["A"].stress_in) == dict(parse(LATENT).changed({"A.stress@Up": 20})["A"].stress_in)
    assert dict(from_table["A"].stress_in) == {"Up": 20}


def test_a_stress_that_every_phase_overrides_draws_a_warning():
    tree = parse("P phase(1); M cycle P; T and P A; A lambda=1e-3 stress=2 stress@P=3;")
    assert any("stress has no effect" in text for text in ftis.estimate(tree, 10).warnings)

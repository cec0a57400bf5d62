"""Exact solvers and lowering, on the trees that are most likely to mislead them."""

import math
import random

import pytest
from truth import assert_matches, close, parse

import ftis
from ftis import InputError
from ftis.generation.families import family_tree
from ftis.hunt.consistency import inconsistencies


def value(text, time, **options):
    result = ftis.estimate(parse(text), time, **options)
    assert result.converged, result.warnings
    return result.probability[0]


def test_the_top_is_not_lumped_with_an_event_like_it():
    text = "T lambda=1e-5 repair=0.1; B lambda=1e-5 repair=0.1; C ru_f T B;"
    assert close(value(text, 100), -math.expm1(-1e-3), 1e-6)


@pytest.mark.parametrize("members", ["A B", "B A"])
def test_a_common_cause_ties_under_a_priority_gate(members):
    text = f"T pand A B; A lambda=1e-6; B lambda=1e-6; C ccf(beta=0.5) {members};"
    assert close(value(text, 1), 5e-7, 1e-5)


def test_a_common_cause_with_a_member_outside_the_top_works_in_every_command(tmp_path):
    tree = parse("T and A B; A lambda=1e-5; B lambda=1e-5; X lambda=1e-5; C ccf(beta=0.1) A B X;")
    truth = 1 - math.exp(-1e-3) * (1 - math.expm1(-9e-3) ** 2)
    assert_matches(result := ftis.estimate(tree, 1000), truth)
    assert close(ftis.uncertainty(tree, 1000, error_factor=1.000001, draws=20).mean, truth, 1e-4)
    assert close(ftis.estimate(tree.with_top("A"), 1000).probability[0], -math.expm1(-1e-2))
    ftis.write_report(tmp_path / "report.html", tree, result)


def test_thousands_of_renewals_reach_their_limit():
    text = "T fail~uniform(20,28) repair~fixed(0.5);"
    assert close(value(text, 87600, measure="unavailability", method="exact"), 0.5 / 24.5, 1e-4)


@pytest.mark.parametrize("shape", [0.1, 0.2, 0.5])
def test_a_young_life_has_its_mean_frequency_under_replacement(shape):
    text = f"T fail~weibull({shape},{100 * 1e2 ** (1 / shape)}); R replace(every=100) T;"
    assert close(value(text, 1000, measure="mean-frequency"), -math.expm1(-1e-2) / 100, 1e-4)


@pytest.mark.slow
def test_a_young_life_fails_in_its_first_instants_too():
    tree = parse("T and A B; A fail~weibull(0.1,1e23) repair~fixed(10); B prob=0.5;")
    assert_matches(ftis.estimate(tree, 1000), -math.expm1(-1e-2) / 2)


def test_an_age_does_not_change_the_rule_of_a_restriction_in_silence():
    with pytest.raises(InputError, match="keep no age"):
        value("T and A B; S seq A B; A lambda=1; B lambda=1 phases=2 age=1e-9;", 2)


def test_the_mean_time_to_failure_follows_the_shortest_life():
    measures = ftis.analyze(parse("T or A B; A lambda=1e-3; B lambda=1e-20;"), 10).measures
    assert close(measures["mean_time_to_failure"]["value"], 1000, 1e-6)


@pytest.mark.parametrize(
    "text", ["T lambda=1e-3 phases=2 age=100;", "T lambda=0; A prob=1; D pdep=0.01 A T;"], ids=["stages", "pdep"]
)
def test_an_uncertain_value_reaches_the_answer(text):
    outcome = ftis.uncertainty(parse(text), 100, error_factor=3, draws=50)
    assert outcome.spread > 0.3 * outcome.mean > 0


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("T inhibit A B; A lambda=0.1; B prob=0.5;", -math.expm1(-1) / 2),
        ("T lambda=0.1 repair=1; R repairbox_random T;", -math.expm1(-1)),
        ("T lambda=0.1 mttr=0; P test(every=3) T;", -math.expm1(-1)),
        ("T wsp A B; A lambda=0.1; B lambda=0.1 dorm~erlang(1,0.1);", math.expm1(-1) ** 2),
    ],
)
def test_ordinary_spellings_are_taken(text, truth):
    assert close(value(text, 10), truth, 1e-5)


def test_a_repair_time_of_0_needs_a_test():
    with pytest.raises(InputError, match="never count"):
        value("T lambda=0.1 mttr=0;", 1)


def test_a_huge_diagram_limit_is_no_danger():
    text = "T or G H; G and A B; H and B C; A prob=0.5; B prob=0.5; C prob=0.5;"
    assert close(value(text, 1, diagram_limit=10**9), 0.375)


def test_an_exact_solver_stops_at_its_budget():
    with pytest.raises(InputError, match="time"):
        value(
            "T lambda=1e-6; P test(every=100) T;", 1e4, measure="mean-unavailability", method="exact", max_seconds=1e-6
        )


def test_a_common_failure_among_many_spares_is_left_to_plain_runs():
    units = "".join(
        f"G{n} csp A{n} S{n // 3}; A{n} lambda=0.2; D{n} fdep Bus{n % 2} A{n}; " for n in range(24)
    ) + "".join(f"S{n} lambda=0.2; U{n} and G{3 * n} G{3 * n + 1} G{3 * n + 2}; " for n in range(8))
    tree = parse(f"T or {' '.join(f'U{n}' for n in range(8))}; {units} Bus0 lambda=0.1; Bus1 lambda=0.1;")
    result = ftis.estimate(tree, 1.5, exact=False, rel_error=0.02)
    assert result.converged and result.chosen_because == "common"


@pytest.mark.parametrize("family", ["common_causes", "stages", "tested"])
@pytest.mark.slow
def test_restatements_and_commands_agree(family):
    assert not list(inconsistencies(family_tree(family, 1), 300.0, "unreliability", random.Random(1)))


def test_simulated_lives_keep_their_length():
    """The crew makes the chain too large, but never holds the top up."""
    others = "".join(f"E{n} lambda={1e-5 + n * 1e-7} repair=0.01;" for n in range(16))
    tree = parse(f"T lambda=2e-5 repair=0.01; {others} R ru_f T E{{n=0..15}};")
    life = ftis.analyze(tree, 100, rel_error=0.05, max_seconds=20).measures["mean_time_to_failure"]
    assert abs(life["value"] - 50_000) < 4.5 * life["std_error"] < 2000

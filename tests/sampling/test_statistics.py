"""Intervals mean what they say, and a result that cannot be trusted says so."""

import numpy as np
import pytest
from scipy import linalg, stats
from truth import MODELS, assert_matches, close, parse, static_curve

import ftis
from ftis.methods.guided.guidance import guidance
from ftis.methods.guided.reweighting import draw_exposures
from ftis.methods.problem import Problem
from ftis.runtime.compiled import kernel
from ftis.runtime.runner import Runner
from ftis.runtime.streams import new_stream, normal, stream_key
from ftis.sampling.accumulator import pareto_shape

PAIR = "T and A B; A lambda=1e-4 repair=0.5; B lambda=2e-4 repair=0.3;"
TRIPLE = "T and A B C; A lambda=2e-5 repair=0.5; B lambda=1e-5 repair=0.3; C lambda=2e-7 repair=0.8;"


def assert_covers(results, truth):
    """An interval that is left open covers anything, so it does not count."""
    assert np.mean([result.converged for result in results]) >= 0.98
    assert 0.92 <= np.mean([result.ci_low[0] <= truth <= result.ci_high[0] for result in results]) <= 0.98


@pytest.mark.slow
@pytest.mark.parametrize("method", ["guided", "reversed", "scenario", "mc"])
def test_intervals_cover(method):
    rel_error = 0.1 if method == "mc" else 0.01
    tree = ftis.generate(6, seed=3, shared=0.5)
    (truth,) = static_curve(tree, [200])
    results = [ftis.estimate(tree, 200, method=method, rel_error=rel_error, seed=seed) for seed in range(900)]
    assert_covers(results, truth)


@pytest.mark.parametrize("method", ["mc", "guided", "constant", "reversed", "splitting"])
def test_a_sample_without_a_miss_does_not_claim_certainty(method):
    result = ftis.estimate(parse("T or A B; A lambda=6 repair=1; B lambda=6 repair=1;"), 1, method=method, samples=1000)
    assert result.converged and result.ci_low[0] > 0.9
    assert result.std_error[0] > 0 and result.ci_low[0] <= -np.expm1(-12) <= result.ci_high[0]


@pytest.mark.slow
def test_intervals_cover_with_crews():
    tree = ftis.load(MODELS / "substation.dft")
    (truth,) = ftis.estimate(tree, 500, method="exact").probability
    results = [ftis.estimate(tree, 500, rel_error=0.03, seed=seed, exact=False) for seed in range(300)]
    assert_covers(results, truth)


@pytest.mark.parametrize("options", [{}, {"learned": False}, {"alpha": 300, "beta": 0.5}, {"alpha": 30, "beta": 0.001}])
def test_constant_near_1e_12_is_right_or_says_that_it_is_not(options):
    tree = parse(TRIPLE)
    (truth,) = static_curve(tree, [5000])
    assert 1e-13 < truth < 1e-11
    assert_matches(ftis.estimate(tree, 5000, method="guided", samples=30_000), truth, 0.01)
    for seed in (1, 2, 3):
        result = ftis.estimate(tree, 5000, method="constant", samples=30_000, seed=seed, **options)
        if result.converged:  # over so many repairs it seldom does; the next test is one where it must
            assert_matches(result, truth, 0.1)
        else:
            assert result.warnings and result.ci_high[0] >= truth


@pytest.mark.parametrize("options", [{}, {"learned": False}, {"alpha": 300, "beta": 0.5}])
def test_constant_converges_where_it_can(options):
    result = ftis.estimate(parse(PAIR), 20, method="constant", rel_error=0.02, **options)
    assert result.method == "constant" and result.samples < 0.01 * 9604 / result.probability[0]  # those of plain runs
    assert_matches(result, static_curve(parse(PAIR), [20]), 0.011)


@pytest.mark.parametrize("method", ["guided", "constant", "reversed", "splitting"])
def test_threads_do_not_change_the_numbers(method):
    tree = ftis.load(MODELS / ("substation.dft" if method == "guided" else "cooling.dft"))
    options = {"method": method, "rel_error": 0.01 if method in ("guided", "reversed") else 0.2}
    one, two = (ftis.estimate(tree, [300, 1000], threads=threads, **options) for threads in (1, 2))
    assert one.converged or method == "constant"
    assert (one.probability, one.std_error, one.samples) == (two.probability, two.std_error, two.samples)
    assert ftis.estimate(tree, [300, 1000], seed=2, **options).probability != one.probability


def test_a_curve_never_falls_and_is_precise_at_every_time():
    tree, times = parse(TRIPLE), [*np.geomspace(0.01, 9000, 30), *np.linspace(9001, 9020, 20)]
    result = ftis.estimate(tree, times, exact=False)
    assert_matches(result, static_curve(tree, times), 0.0053)
    assert (np.diff(result.probability) >= 0).all()


def test_times_come_back_as_they_were_given():
    result = ftis.estimate(parse(PAIR), [50, 0, 5, 50])
    assert result.times == (50, 0, 5, 50)
    assert result.probability[0] == result.probability[3] > result.probability[2] > result.probability[1] == 0


def test_no_hits_is_a_bound():
    result = ftis.estimate(parse(TRIPLE), 10, method="mc", samples=1000)
    assert result.probability == (0,) and not result.converged
    assert close(result.ci_high[0], 1 - 0.025 ** (1 / 1000))


def test_equal_weights_do_not_give_a_zero_error_bar():
    tree = parse("T 2of3 A B C; A prob=0.2; B prob=0.2; C prob=0.2;")
    for seed in range(40):
        assert_matches(ftis.estimate(tree, 1, method="guided", seed=seed), 0.104)


def test_a_top_that_cannot_fail_is_proved_so():
    result = ftis.estimate(parse("T and A B; M mutex A B; A lambda=1; B lambda=1;"), 1)
    assert (result.method, result.ci_high, result.converged) == ("exact", (0,), True)


def test_a_spent_budget_is_reported():
    result = ftis.estimate(parse(PAIR), 100, rel_error=1e-7, max_seconds=0.2, exact=False)
    assert not result.converged and "ran out" in result.warnings[-1] and result.stopped_because == "budget"


@pytest.mark.parametrize(
    ("factor", "verdict"), [(2, "met"), (0.5, "not met"), (1.002, "met"), (0.998, "not met"), (1, "undecided")]
)
def test_a_requirement_is_sampled_until_it_is_decided(factor, verdict):
    (truth,) = static_curve(parse(PAIR), [100])
    options = {"samples": 5000} if factor == 1 else {"rel_error": 0.002 if abs(factor - 1) < 0.1 else 0.01}
    assert (
        ftis.estimate(parse(PAIR), 100, require=factor * truth, exact=False, **options).requirement["verdict"]
        == verdict
    )


def test_an_undecided_requirement_draws_more_runs():
    plain = ftis.estimate(parse(PAIR), 100, exact=False)
    assert (
        ftis.estimate(parse(PAIR), 100, require=plain.probability[0], max_seconds=1, exact=False).samples
        > plain.samples
    )


@pytest.mark.parametrize(("alpha", "beta"), [((1, 1), (1, 1)), ((3, 3), (0.8, 0.8)), ((4, 2), (0.7, 1.2))])
def test_reweighting_gives_the_variance_of_a_biasing_that_was_not_run(alpha, beta):
    # The chain of two events: both up, A down, B down, failed.
    rates = np.array([[0, 0.01, 0.02, 0], [0.5, 0, 0, 0.02], [0.3, 0, 0, 0.01], [0, 0, 0, 0]])
    factors = np.array([[1, *alpha, 1], [beta[0], 1, 1, alpha[1]], [beta[1], 1, 1, alpha[0]], [1, 1, 1, 1]])
    chance = linalg.expm(10 * (rates - np.diag(rates.sum(axis=1))))[0, 3]
    square = linalg.expm(10 * (rates / factors - np.diag((rates * (2 - factors)).sum(axis=1))))[0, 3]
    problem = Problem(parse("T and A B; A lambda=0.01 repair=0.5; B lambda=0.02 repair=0.3;"), np.array([10.0]))
    draws = [
        draw_exposures(Runner(60), guidance(problem).guided(10.0), 10.0, stream_key(seed), 5000) for seed in range(20)
    ]
    ratios = np.exp([draw.log_second_moment(np.log([alpha, beta])) for draw in draws]) * chance**2 / square
    assert abs(ratios.mean() - 1) <= 4.5 * stats.sem(ratios) < 0.02


@pytest.mark.parametrize("shape", [0.3, 0.9])
def test_the_tail_diagnostic_finds_the_shape(shape):
    excesses = np.sort(stats.genpareto(shape).rvs(20_000, random_state=1))
    assert abs(pareto_shape(excesses) - shape) <= 4.5 * (1 + shape) / 20_000**0.5


def test_normal_draws_are_normal_into_the_tail():
    def fill(stream, values):
        for index in range(len(values)):
            values[index] = normal(stream)

    values, edges = np.empty(4_000_000), np.array([-np.inf, *np.linspace(-4.2, 4.2, 85), np.inf])
    kernel(fill)(new_stream(), values)
    assert stats.chisquare(np.histogram(values, edges)[0], np.diff(stats.norm.cdf(edges)) * len(values)).pvalue > 1e-4

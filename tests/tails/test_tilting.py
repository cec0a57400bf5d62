"""Exponential tilting and the change of drift, against closed forms."""

import math

import pytest
from scipy import stats
from truth import assert_matches, close

import ftis


@pytest.mark.parametrize(
    ("law", "terms", "mean", "lower", "truth"),
    [
        (stats.norm(1, 2), 49, 3, False, stats.norm.sf(7)),
        (stats.gamma(2, scale=3), 20, 15, False, stats.gamma(40, scale=3).sf(300)),
        (stats.expon(), 30, 0.2, True, stats.gamma(30).cdf(6)),
        (stats.poisson(2), 10, 6, False, stats.poisson(20).sf(59)),
        (stats.bernoulli(0.1), 50, 0.5, False, stats.binom(50, 0.1).sf(24)),
        (
            ftis.TiltedLaw(lambda t: t * t / 2, lambda random, t, shape: random.normal(t, 1, shape)),
            1,
            7,
            False,
            stats.norm.sf(7),
        ),
    ],
)
def test_tails_of_sums(law, terms, mean, lower, truth):
    assert 1e-13 < truth < 1e-11
    assert_matches(ftis.tilted_sum(law, terms, mean, lower=lower, rel_error=0.008), truth, 0.02 / 4.5)


def test_the_rate_function():
    assert close(ftis.rate_function(stats.norm(1, 2), 4), 9 / 8)
    assert close(ftis.rate_function(stats.expon(), 5), 4 - math.log(5))
    assert close(ftis.rate_function(stats.bernoulli(0.1), 1), math.log(10))
    assert ftis.rate_function(stats.expon(), -1) == math.inf


@pytest.mark.slow
@pytest.mark.parametrize("steps", [10, 200])
@pytest.mark.parametrize(("drift", "barrier"), [(0, 6.1), (-1, 5)])
def test_brownian_motion_crosses_without_a_bias_from_the_step(drift, barrier, steps):
    truth = stats.norm.sf(barrier - drift) + math.exp(2 * drift * barrier) * stats.norm.sf(barrier + drift)
    assert 5e-10 < truth < 5e-9
    result = ftis.barrier_crossing(ftis.Mode(drift, 1), barrier=barrier, horizon=1, steps=steps, rel_error=0.008)
    assert_matches(result, truth, 0.02 / 4.5)


def test_two_modes_agree_with_splitting():
    modes = {
        "calm": ftis.Mode(0, 0.5, reversion=0.5, above=(0.7, "braking")),
        "braking": ftis.Mode(-1.5, 0.7, below=(0.3, "calm")),
    }
    common = {"barrier": 2.6, "horizon": 5, "steps": 200}
    pushed, split = (
        ftis.barrier_crossing(modes, **common),
        ftis.barrier_crossing(modes, method="splitting", population=4000, **common),
    )
    assert pushed.converged and split.converged and pushed.probability < 1e-4
    assert (
        abs(pushed.probability - split.probability)
        <= 4.5 * math.hypot(pushed.std_error, split.std_error)
        < 0.15 * pushed.probability
    )

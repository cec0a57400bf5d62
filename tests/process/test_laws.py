"""Lives and repairs with laws, against closed forms, exact chains, and estimators that share nothing."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from truth import assert_matches, close, parse, whole_chain

import ftis
from ftis import Event, Law
from ftis.methods.guided.guidance import guidance
from ftis.methods.problem import Problem
from ftis.process.laws import tabulate
from ftis.runtime.arrays import new_stop

FROZEN = [
    stats.weibull_min(0.6, scale=40),
    stats.gamma(3.5, scale=7),
    stats.lognorm(1.1, scale=12),
    stats.uniform(3, 50),
    stats.rayleigh(scale=9),
]
STAGED = (
    "T and G C; G wsp A B; A fail~gamma(2,3e4) repair~gamma(3,4); B fail~gamma(2,9e3) repair~gamma(2,10) dorm=0.3;"
    "C lambda=1e-5 repair~gamma(4,2);"
)
LOGNORMAL_CREW = (
    "T and A B; Fitter ru_f A B; A lambda={0} repair~lognormal(median=6,sigma=1.1); "
    "B lambda={0} repair~lognormal(median=6,sigma=1.1);"
)


@settings(max_examples=40)
@given(frozen=st.sampled_from(FROZEN), age=st.floats(0.01, 52))
def test_survival_and_hazard_are_scipys(frozen, age):
    log_survival, hazard, mean = tabulate(Event("A", life=frozen).life, 0.0, age)
    assert close(log_survival, frozen.logsf(age), 1e-8) and close(hazard, frozen.pdf(age) / frozen.sf(age), 1e-8)
    assert close(mean, frozen.mean(), 1e-9)


@pytest.mark.parametrize("frozen", FROZEN, ids=lambda frozen: frozen.dist.name)
def test_an_aged_part_fails_by_its_law(frozen):
    tree = ftis.Tree("A", [Event("A", life=frozen, age=4)])
    truth = 1 - frozen.sf(4 + np.array([2, 9])) / frozen.sf(4)
    assert np.allclose(ftis.estimate(tree, [2, 9]).probability, truth, rtol=1e-9, atol=0)
    for method in ("mc", "guided", "reversed"):
        assert_matches(ftis.estimate(tree, [2, 9], method=method, rel_error=0.02), truth)


def test_a_cold_spare_begins_its_life_when_it_is_taken():
    first, second = stats.weibull_min(2, scale=1e5), stats.weibull_min(1.5, scale=3e5)
    truth = integrate.quad(lambda time: first.pdf(time) * second.cdf(500 - time), 0, 500, epsabs=0)[0]
    tree = parse("T wsp A B; A fail~weibull(2,1e5); B fail~weibull(1.5,3e5) dorm=0;")
    for method in ("guided", "reversed"):
        assert_matches(ftis.estimate(tree, 500, method=method), [truth])


@pytest.mark.parametrize(("crew", "method"), [("", "reversed"), ("", "guided"), ("F ru_f A B C;", "guided")])
def test_clocks_agree_with_the_chain_of_stages_when_failure_is_rare(crew, method):
    tree = parse(STAGED + crew)
    truth = ftis.estimate(tree, [800, 3000], method="exact").probability
    assert truth[-1] < 1e-8
    assert_matches(ftis.estimate(tree, [800, 3000], method=method, rel_error=0.02), truth)


@pytest.mark.parametrize("measure", ["unavailability", "mean-unavailability", "frequency", "mean-frequency"])
def test_the_renewal_equation_and_the_clocks_agree_with_the_chain(measure):
    parts = "A fail~gamma(2,300) repair~gamma(3,4); B lambda=1e-3 repair~gamma(2,10);"
    truth = whole_chain(parse(f"T and A B; {parts}"), [15, 2000], measure)
    solved = ftis.estimate(parse(f"T and A B; {parts}"), [15, 2000], measure=measure)
    assert solved.details["solver"] == "diagram"
    assert np.allclose(solved.probability, truth, rtol=2e-5, atol=0)
    simulated = ftis.estimate(parse(f"T and A B; {parts}"), 2000, measure=measure, exact=False, rel_error=0.04)
    assert_matches(simulated, truth[1:], 0.03)


def test_a_part_that_stays_old_fails_at_its_hazard():
    tree = parse("T or A; A fail~weibull(3,100) repair~fixed(1e-6) renewal=old;")
    result = ftis.estimate(tree, 150, measure="frequency", rel_error=0.02)
    assert close(result.probability[0], 3 / 100 * 1.5**2, 1e-4)


def crew_truth(rate, time):
    """Each first failure is followed by the second within its repair with a chance that one integral gives."""
    repair = stats.lognorm(1.1, scale=6)
    return 2 * rate**2 * integrate.quad(lambda lag: repair.sf(lag) * (time - lag), 0, time, points=[10, 100])[0]


def test_a_heavy_repair_under_a_crew():
    assert_matches(ftis.estimate(parse(LOGNORMAL_CREW.format(1e-8)), 2000), [crew_truth(1e-8, 2000)])


def test_splitting_redraws_the_clocks():
    tree = parse("T and A B; F ru_f A B; A fail~gamma(3,400) repair~gamma(4,5); B fail~gamma(2,900) repair~gamma(4,5);")
    truth = ftis.estimate(tree, 300, method="exact").probability
    assert_matches(ftis.estimate(tree, 300, method="splitting", rel_error=0.1), truth, 0.06)


@pytest.mark.slow
def test_the_interval_covers_under_a_lognormal_repair():
    tree, truth = parse(LOGNORMAL_CREW.format(1e-8)), crew_truth(1e-8, 2000)
    results = [ftis.estimate(tree, 2000, seed=seed) for seed in range(200)]
    assert sum(result.ci_low[0] <= truth <= result.ci_high[0] for result in results) >= 184


@pytest.mark.parametrize("method", ["guided", "reversed"])
def test_threads_change_nothing(method):
    one, two = (ftis.estimate(parse(STAGED), 3000, method=method, samples=3000, threads=count) for count in (1, 2))
    assert one.probability == two.probability and one.probability[0] > 0


@pytest.mark.slow
def test_the_sensitivity_to_a_scale_is_the_shape():
    tree = parse("T and A B; A fail~weibull(2.5,1e6) repair~fixed(8); B fail~weibull(1,1e6) repair~fixed(8);")
    rows = {(row["event"], row["rate"]): row["value"] for row in ftis.analyze(tree, 1000).sensitivities["rows"]}
    assert close(rows["A", "failure"], 2.5, 0.03) and close(rows["B", "repair"], -0.5, 0.1)


def test_an_uncertain_scale_is_drawn():
    tree = ftis.Tree("A", [Event("A", life=Law.weibull(2, ftis.Uncertain.uniform(1e4, 2e4)))])
    outcome = ftis.uncertainty(tree, 10, draws=400)
    assert abs(outcome.mean - 100 / 2e8) < 4 * outcome.mean_std_error < 0.1 * outcome.mean


def test_a_method_that_needs_rates_says_so():
    tree = parse("T or A; A fail~weibull(2,10) repair=1;")
    for work in (lambda: ftis.estimate(tree, 1, alpha=2), lambda: ftis.estimate(tree, 1, method="exact")):
        with pytest.raises(ftis.InputError, match='"A"'):
            work()


def test_an_endless_run_stops_at_its_budget_and_says_why():
    tree = parse("T and A B; F ru_f A B; A lambda=50 repair~fixed(0.001); B lambda=1e-20 repair~fixed(1);")
    result = ftis.estimate(tree, 1e8, max_seconds=0.3)
    assert not result.converged and "one run takes about" in result.warnings[-1] and math.isclose(result.ci_high[0], 1)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("fail~weibul(1,2)", 'did you mean "weibull"'),
        ("fail~weibull(shape=2)", "missing its scale"),
        ("fail~uniform(5,2)", "low under high"),
        ("fail~uniform(1,2) age=3", "cannot reach the age"),
    ],
)
def test_a_bad_law_is_refused_by_name_and_line(words, cause):
    with pytest.raises(ftis.InputError, match=f'line 2: "A".*{cause}'):
        parse(f"T or A;\nA {words};")


def test_a_guided_run_owes_nothing_to_the_piece_before_it():
    simulator = guidance(Problem(ftis.generate(6, laws=1), np.array([1000.0]))).guided(1000.0)
    pieces = [simulator.run(1000.0, np.uint64(1), first, 5, new_stop())[0].tolist() for first in range(0, 300, 5)]
    backward = [simulator.run(1000.0, np.uint64(1), first, 5, new_stop())[0].tolist() for first in range(295, -1, -5)]
    assert pieces == backward[::-1]

"""Laws and rates from field data."""

import json
import math

import numpy as np
import pytest
from scipy import optimize, stats
from truth import MODELS, close, parse

import ftis
from ftis.formats.tables.data import with_data
from ftis.formats.tables.data_sheet import DataSheet

PAIR = parse("T and P1 P2; P1 lambda=1; P2 lambda=1;")


def lives(failed, suspended=()):
    rows = [(time, "failed") for time in failed] + [(time, "suspended") for time in suspended]
    return [{"Part": "P{i=1..2}", "Hours": float(time), "Status": status} for time, status in rows]


def sample(chance, count=30):
    ends, times = chance.uniform(500, 2000, count), 1000 * chance.weibull(2, count)
    return times[times < ends], ends[times >= ends]


def test_the_six_lives_of_the_textbooks():
    (found,) = ftis.fit(lives([16, 34, 53, 75, 93, 120]), law="weibull").fits
    assert close(found["parameters"]["shape"], 1.933, 3e-4) and close(found["parameters"]["scale"], 73.53, 1e-4)


def test_a_censored_fit_solves_the_likelihood_equations():
    failed, suspended = sample(np.random.default_rng(1), 200)
    both = np.append(failed, suspended)
    shape = optimize.brentq(lambda k: 1 / k + np.log(failed).mean() - both**k @ np.log(both) / (both**k).sum(), 0.5, 9)
    (found,) = ftis.fit(lives(failed, suspended), law="weibull").fits
    assert close(found["parameters"]["shape"], shape, 1e-6)
    assert found["ranking"][-1]["law"] == "exponential"


def test_a_lognormal_fit_has_its_known_spreads():
    times = np.random.default_rng(2).lognormal(5, 0.7, 50)
    (found,) = ftis.fit(lives(times), law="lognormal").fits
    assert found["spreads"] == pytest.approx([np.log(times).std() / math.sqrt(50), 0.1], rel=1e-3)


def test_counts_give_a_rate_even_without_a_failure():
    rows = [
        {"Part": "P1", "Failures": 4, "Operating hours": 1e5},
        {"Part": "P2", "Failures": 0, "Operating hours": 1e5},
    ]
    found = ftis.fit(rows)
    assert [own["parameters"]["rate"] for own in found.fits] == [4e-5, 5e-6]
    tree = with_data(PAIR, DataSheet(found.rows()))
    assert close(tree["P1"].failure_rate, 4.5e-5) and close(tree["P2"].failure_rate, 5e-6)


def test_a_table_of_rates_takes_failures_and_error_factors():
    rows = [
        {"Part": "P1", "Failure rate (1/h)": 1e-5, "EF": 3},
        {"Part": "P2", "Failure rate (1/h)": 1e-5, "EF": 3, "Failures": 5, "Operating hours": 1e5},
    ]
    tree, shape = with_data(PAIR, DataSheet(rows)), 1 / math.expm1((math.log(3) / stats.norm.ppf(0.95)) ** 2)
    assert close(tree["P2"].failure_rate, (shape + 5) / (shape * 1e5 + 1e5))
    low, *_, high = ftis.uncertainty(tree.with_top("P1"), 1, draws=400).quantiles
    assert close(high["value"] / low["value"], 9, 0.25)


def test_the_joint_uncertainty_reaches_the_tree(run, write, tmp_path):
    found = json.loads(
        run("fit", MODELS / "pump-lives.csv", "--json", "-o", tmp_path / "fit.csv", "--plot", tmp_path / "fit.svg").out
    )
    (own,), path = found["fits"], write("one.dft", "toplevel T; T or Pump1;")
    (shape, scale), (first, second), time = own["parameters"].values(), own["spreads"], 1000
    draws = stats.multivariate_normal([0, 0], [[1, own["correlation"]], [own["correlation"], 1]], seed=1).rvs(200_000)
    truth = np.quantile((time / scale / np.exp(second * draws[:, 1])) ** (shape * np.exp(first * draws[:, 0])), 0.95)
    high = ftis.uncertainty(ftis.load(path, data=tmp_path / "fit.csv"), time, draws=600).quantiles[-1]
    assert high["ci_low"] * 0.9 < truth < high["ci_high"] * 1.1 and high["ci_high"] < 1.6 * high["ci_low"]


@pytest.mark.slow
def test_the_band_covers_the_truth():
    chance, truth, covered = np.random.default_rng(3), math.expm1(-(0.4**2)) ** 2, 0
    for seed in range(200):
        tree = with_data(PAIR, DataSheet(ftis.fit(lives(*sample(chance)), law="weibull").rows()))
        low, *_, high = ftis.uncertainty(tree, 400, draws=100, seed=seed).quantiles
        covered += low["value"] <= truth <= high["value"]
    assert 170 <= covered <= 190


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Part,Hours,Status\nA,10,failed\nA,20,failed\nA,30,suspended", "line 2: .*needs 3 failures"),
        ("Part,Hours,Status\nA,10,failed\nA,-5,failed", "line 3: Hours must be above 0"),
        ("Part,Hours,Status\nA,10,1", 'line 2: .*call the column "Failed"'),
        ("Part,Failures,Operating hours\nA,1.5,100", "line 2: Failures must be a whole number"),
    ],
)
def test_bad_data_is_refused_with_its_line(text, words, write):
    with pytest.raises(ftis.InputError, match=words):
        ftis.fit(write("lives.csv", text), law="weibull")

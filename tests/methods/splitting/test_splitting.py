"""The engine, the cross-check, policies and the queue."""

import json
import math

import numpy as np
import pytest
from scipy import stats
from truth import MODELS, assert_matches, parse, static_curve

import ftis
from ftis.estimation import check
from ftis.methods.guided.simulator import Simulator

UP, HEIGHT = 0.3, 12
RUIN = (1 - (1 - UP) / UP) / (1 - ((1 - UP) / UP) ** HEIGHT)
PAIR = "T and A B; A lambda=2e-3 repair=0.5; B lambda=3e-3 repair=0.3;"


def step(state, time, random):
    state[0] += 1 if ftis.uniform(random) < UP else -1
    return time if state[0] > 0 else math.inf


def coordinate(state):
    return state[0]


def ruin(**options):
    return ftis.split(
        step, coordinate, **{"start": [1], "levels": [3, 6, 9, HEIGHT], "horizon": 1, "threads": 1} | options
    )


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [{"population": 400}, {"budget": 250_000}, {"budget": 1e7, "successes": 25}])
def test_both_populations_match_the_gamblers_ruin_and_cover(scheme):
    results = [ruin(seed=seed, **scheme) for seed in range(300)]
    values = np.array([result.probability for result in results]) / RUIN
    error = values.std() / math.sqrt(len(values))
    assert error < 0.01 and abs(values.mean() - 1) <= 4.5 * error
    assert 0.92 <= np.mean([result.ci_low <= RUIN <= result.ci_high for result in results]) <= 0.985


def test_a_level_that_dies_out_gives_a_bound_that_names_it():
    result = ruin(levels=[3, 40], population=50)
    assert (result.probability, result.converged) == (0, False) and "level 40" in result.warnings[0]
    assert result.ci_high > 0.1 and [row["attempts"] for row in result.levels] == [1500, 1500]


def test_a_few_ancestors_get_a_warning():
    assert "ancestors" in ruin(levels=[2, 10], population=200).warnings[0]


@pytest.mark.parametrize(
    ("options", "message"), [({"levels": [3, 2]}, "out of order"), ({"budget": 50}, "too small to start")]
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(ftis.InputError, match=message):
        ruin(**options)


def test_a_rare_tree_by_splitting():
    tree, times = (
        parse("T and A B C; A lambda=2e-4 repair=0.5; B lambda=4e-4 repair=0.3; C lambda=3e-4 repair=0.4;"),
        [10, 400, 500],
    )
    assert_matches(ftis.estimate(tree, times, method="splitting", rel_error=0.15), static_curve(tree, times), 0.08)


@pytest.mark.parametrize("factor", [1.1, 0.9])
@pytest.mark.parametrize("has_chain", [True, False])
def test_the_check_catches_spoiled_weights(run, write, monkeypatch, factor, has_chain):
    sound = Simulator.run

    def spoiled(*arguments, **options):
        runs, traces = sound(*arguments, **options)
        runs["log_weight"] += math.log(factor)
        return runs, traces

    monkeypatch.setattr(Simulator, "run", spoiled)
    options = ("--method", "guided", "--exact" if has_chain else "--no-exact")
    outcome = run("estimate", write("pair.dft", "toplevel T;" + PAIR), "--time", 100, "--check", "--json", *options)
    verdict = json.loads(outcome.out)["check"]
    assert (outcome.status, verdict["agrees"], "exact" in verdict) == (3, False, has_chain)


@pytest.mark.slow
def test_a_sound_sampler_is_seldom_flagged():
    verdicts = [
        ftis.estimate(parse(PAIR), 100, check=True, seed=seed, exact=False).check["agrees"] for seed in range(200)
    ]
    assert verdicts.count(False) <= stats.binom.isf(1e-3, len(verdicts), check.FALSE_ALARMS) and None not in verdicts


def test_an_imprecise_check_is_no_agreement():
    result = ftis.estimate(ftis.generate(40, seed=1, rarity=(1e-30, 1e-20)), 1000, check=True, max_seconds=1e-4)
    assert (result.check["agrees"], result.check["verdict"]) == (None, "inconclusive")


def policy_file(write, cost, more=""):
    return write("policies.toml", f'time = 50\n[[policy]]\nname = "fast"\nrepair_factor = 5\ncost = {cost}\n{more}')


@pytest.mark.slow
@pytest.mark.parametrize(("cost", "share"), [(0, 1), (100, 0)])
def test_a_free_policy_is_always_chosen_and_a_costly_one_never(write, cost, share):
    study = ftis.study_policies(parse(PAIR), policy_file(write, cost), max_seconds=20)
    baseline, fast = study.policies
    assert fast["chosen"] == share
    # From the first failure on is all the time in which a repair can happen.
    truths = [static_curve(parse(text), [50])[0] for text in (PAIR, PAIR.replace("0.5", "2.5").replace("0.3", "1.5"))]
    for figures, truth in ((baseline, truths[0]), (fast, truths[1]), (study.selected, truths[share])):
        assert abs(figures["probability"] - truth) <= 4.5 * figures["std_error"] < 0.25 * truth
    for lookahead in (1, 2):
        assert ftis.queue(0.77, 0.55, budget=1e7, policies=[0.3], cost=cost * 10, lookahead=lookahead).chosen == (
            1 - share,
            share,
        )


@pytest.mark.parametrize(
    ("cost", "more", "message"),
    [
        (-1, "", 'line 5: "fast": cost'),
        (0, 'events = ["a"]', 'line 6: "fast": "a" is not an event; did you mean "A"'),
        (0, "cots = 1", 'line 6: unknown key "cots"'),
    ],
)
def test_a_bad_policy_file_is_refused_by_name(write, cost, more, message):
    with pytest.raises(ftis.InputError, match=message):
        ftis.study_policies(parse(PAIR), policy_file(write, cost, more))


def test_the_example_policies_can_be_read(run):
    outcome = run("policies", MODELS / "cooling.dft", MODELS / "cooling-policies.toml", "--max-seconds", 2, "--json")
    assert len(json.loads(outcome.out)["policies"]) == 4


def plain_queue(load, stress, runs):
    random, (backlog, counter, failed) = np.random.default_rng(1), np.zeros((3, runs))
    health, strain = np.full(runs, 0.95), np.full(runs, -5.0)
    for _ in range(1200):
        capacity = 1 / (1 + np.exp(-health))
        backlog = np.maximum(0, backlog + (load - capacity) * 0.05)
        health = health + 0.2 * (1 - capacity) ** 2 - np.exp(strain)
        strain = 0.75 * strain - 1.25 + stress * math.sqrt(1 - 0.75**2) * random.normal(size=runs)
        counter = (counter + 1) * (backlog * (1 + np.exp(-health)) >= 0.1)
        failed += counter >= 100
    return np.mean(failed > 0)


@pytest.mark.slow
def test_the_queue_matches_a_plain_simulation():
    truth = plain_queue(0.775, 0.55, 20_000)
    for options in ({"coordinate": "delay"}, {"coordinate": "health"}, {"method": "mc"}):
        result = ftis.queue(0.775, 0.55, budget=2e7, **options)
        error = math.hypot(result.std_error, math.sqrt(truth * (1 - truth) / 20_000))
        assert result.steps <= 2e7 and abs(result.probability - truth) <= 4.5 * error < 0.15 * truth


def test_the_queue_command(run, tmp_path):
    result = json.loads(run("queue", "--load", 0.78, "--stress", 0.55, "--budget", 2e6, "--seed", 3, "--json").out)
    assert 0 < result["std_error"] < result["probability"] < 1
    run(
        "queue",
        "--load",
        "0.7,0.78",
        "--stress",
        0.55,
        "--budget",
        1e6,
        "--method",
        "both",
        "--plot",
        tmp_path / "load.svg",
    )
    run(
        "queue",
        "--load",
        0.77,
        "--stress",
        "0.5,0.8",
        "--budget",
        4e6,
        "--policies",
        0.3,
        "--plot",
        tmp_path / "stress.svg",
    )
    assert (
        "plain Monte Carlo" in (tmp_path / "load.svg").read_text()
        and "Chosen policy" in (tmp_path / "stress.svg").read_text()
    )
    assert "too small to start" in run("queue", "--budget", 1000).err

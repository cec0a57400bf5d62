"""The networks for scenarios: a proposal changes the cost and never the answer."""

import json
import statistics

import numpy as np
import pytest
from truth import MODELS, STORED, assert_matches, close, parse, whole_chain

import ftis
from ftis.evaluation.plants import unseen_plants
from ftis.learning import checkpoint, training
from ftis.learning.scenario.features import graph_of
from ftis.learning.scenario.inference import LOG_STEP, advise
from ftis.methods.problem import Problem
from ftis.methods.scenario import estimator
from ftis.methods.scenario.model import build_model
from ftis.methods.scenario.proposal import Proposal, factors_of, stored_scenarios
from ftis.methods.scenario.strata import build_strata
from ftis.model.measures import MEASURES
from ftis.runtime.runner import Runner
from ftis.sampling.precision import Goal, sample_until_precise

ORDERED = parse(
    "T or G H; G pand X B C; X or A E; H and B D E; R ru_f A B C D E; A lambda=1e-5 repair=2; B lambda=2e-5 repair=.3;"
    "C lambda=1e-5 repair=.05; D lambda=1e-6 repair=1; E lambda=3e-6 repair=.1;"
)


def random_logs(spread):
    return np.random.default_rng(1).normal(0, spread, (5, 3))


def model_of(tree):
    return build_model(Problem(tree, np.array([1000.0])))


def drawn_under(model, logs, count):
    strata = build_strata(model, 1, factors_of(model, logs), estimator.SHARES, "test")
    return estimator.run_pilot(strata, Runner(60), count)


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["unreliability", "unavailability", "mean-frequency"])
def test_any_proposal_gives_the_true_value(monkeypatch, measure):
    monkeypatch.setattr(estimator, "WORSE_MOMENT", np.inf)
    problem, runner = Problem(ORDERED, np.array([1000.0]), measure=MEASURES[measure]), Runner(60)
    scenarios = estimator.Scenarios(problem, runner, 1, None, proposal=Proposal(random_logs(1), "given"), adapt=False)
    (point,), (truth,) = (
        sample_until_precise(scenarios, Goal(0.01), runner).points,
        whole_chain(ORDERED, [1000], measure),
    )
    assert scenarios.source == "given"
    assert point.is_supported
    assert abs(point.value - truth) < 4.5 * point.error < 0.025 * truth


def test_a_pilot_drops_a_poor_proposal():
    problem = Problem(ORDERED, np.array([1000.0]))
    poor = estimator.Scenarios(problem, Runner(60), 1, None, proposal=Proposal(random_logs(4), "given"))
    assert poor.source == "untuned+updates"


@pytest.mark.slow
def test_stored_scenarios_tell_the_variance_of_another_proposal():
    model, logs = model_of(ORDERED), random_logs(0.5)
    stored = stored_scenarios(model, drawn_under(model, None, 200_000), None)
    told = stored.moment(stored.density_ratios(logs), 2) - 1
    assert close(told, drawn_under(model, logs, 200_000).relative_variance, 0.15)


@pytest.mark.slow
def test_the_shipped_networks_cut_the_variance_on_unseen_plants():
    def variance(tree, learned, seed):
        options = {"method": "scenario", "samples": 3000, "learned": learned, "seed": seed}
        return ftis.estimate(tree, 8760, **options).relative_variance[0]

    def gain(seed):
        return statistics.geometric_mean(variance(tree, False, seed) / variance(tree, True, seed) for tree in trees)

    # One large weight can turn a seed's gain into a loss. Over many seeds, the median is about 1.1.
    trees = list(unseen_plants("layers of protection", 4, 1))
    assert statistics.median(map(gain, range(1, 6))) > 1.05


def test_the_proposal_ignores_the_unit_of_time():
    other = ORDERED.changed({"*.lambda": "x0.0009765625", "*.repair": "x0.0009765625"})
    own = advise(model_of(ORDERED), None).proposal.logs
    scaled = advise(build_model(Problem(other, np.array([1024_000.0]))), None).proposal.logs
    np.testing.assert_allclose(np.exp(scaled), np.exp(own), rtol=1.1 * LOG_STEP)


@pytest.mark.parametrize("name", ["flight", "blackout", "disk-store"])
@pytest.mark.slow
def test_onnx_agrees_with_pytorch(name):
    model = model_of(ftis.load(MODELS / f"{name}.dft"))
    own = training.restore_for_scenarios(checkpoint.read_checkpoint(None)).predict(graph_of(model)).proposal
    logs = advise(model, None).proposal.logs
    np.testing.assert_allclose(np.exp(logs), np.exp(own[: len(logs)]), rtol=0.52 * LOG_STEP)


@pytest.mark.slow
def test_what_refine_returns_is_a_biasing(tmp_path):
    biasing = ftis.refine(ORDERED, 1000, method="scenario", checkpoint=STORED / "networks-2.ftis")
    assert biasing.relative_variance[0] < 0.7 * biasing.relative_variance_before[0]
    biasing.save(path := tmp_path / "biasing.json")
    direct, saved = (ftis.estimate(ORDERED, 1000, biasing=own) for own in (biasing, path))
    assert (direct.method, direct.details["biasing"]) == ("scenario", "refined+updates")
    assert direct.probability == saved.probability
    assert_matches(direct, whole_chain(ORDERED, [1000], "unreliability"))


def test_a_checkpoint_of_version_2_still_acts():
    tree = ftis.generate(25, crews=1)
    result = ftis.estimate(tree, 1000, checkpoint=STORED / "networks-2.ftis", exact=False, rel_error=0.03)
    assert result.converged
    assert "learned" in result.details["biasing"]
    assert "scenario" not in ftis.predict(tree, 1000, checkpoint=STORED / "networks-2.ftis").methods


def test_predict_takes_a_folder_and_goes_on_after_a_bad_tree(run, write, tmp_path):
    write("a.dft", "toplevel T; T and A B; A lambda=1e-4; B lambda=1e-4;")
    write("b.dft", "toplevel T; T and A Missing;")
    write("c.dft", (MODELS / "blackout.dft").read_text())
    outcome = run("predict", tmp_path, "--time", 1000)
    plain, delayed = outcome.out.split("c.dft: predicted")
    assert outcome.status == 2
    assert "b.dft" in outcome.err
    assert ("guided α" in plain, "β" in plain, "crew" in plain, "guided" in delayed) == (True, False, False, False)
    assert f"Next: ftis estimate {tmp_path / 'c.dft'} --time 1000" in delayed
    assert [json.loads(line)["tree"] for line in run("predict", tmp_path, "--time", 9, "--json").out.splitlines()] == [
        "a.dft",
        "c.dft",
    ]


@pytest.mark.slow
def test_a_short_training_beats_the_untrained_networks(write, tmp_path):
    stage = 'method = "scenario"\nevents = [6, 16]\ncrews = 1\nspares = 0.6\ndynamic = 1\nsteps = 40\n'
    recipe = write("short.toml", f"width = 24\nlearning_rate = 6e-3\nbatch = 12\nscenarios = 1000\n[[stages]]\n{stage}")
    trained = ftis.train(tmp_path / "run", recipe)
    gains = []
    for model in map(model_of, unseen_plants("layers of protection", 4, 1)):
        own = advise(model, trained).proposal.logs
        gains.append(
            drawn_under(model, None, 20_000).relative_variance / drawn_under(model, own, 20_000).relative_variance
        )
    assert statistics.geometric_mean(gains) > 1.2


@pytest.mark.slow
def test_the_evaluation_times_each_baseline(run):
    groups = json.loads(run("evaluate", "--method", "scenario", "--trees", 1, "--json").out)["plants"]
    assert len(groups) == 3
    assert all(len(group["rungs"]) == 4 and min(rung["seconds"] for rung in group["rungs"]) > 0 for group in groups)

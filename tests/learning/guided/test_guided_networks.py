"""The shipped networks, as the base install runs them."""

import itertools
import json
import math
import pickle
import random
import statistics
import zipfile
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import MODELS, STORED, assert_matches, close, parse, static_curve

import ftis
from ftis import errors
from ftis.errors import attempt
from ftis.estimation.prediction import RATE_KEYS
from ftis.generation.families import family_tree
from ftis.learning import checkpoint
from ftis.learning.guided import inference
from ftis.learning.guided.features import FIRST_FEATURES, Encoder
from ftis.methods.costs import natural_steps
from ftis.methods.guided.likeliest import Likeliest
from ftis.methods.guided.sampling import draw
from ftis.methods.problem import Problem
from ftis.runtime.progress import listening
from ftis.runtime.runner import Runner
from ftis.runtime.streams import stream_key


def disk_array():
    return ftis.load(MODELS / "disk-array.dft")


def figures(prediction, name_of=str):
    events = sorted((name_of(event["name"]), *[event[key] for key in RATE_KEYS]) for event in prediction.events)
    whole = [prediction.alpha, prediction.beta, *prediction.alpha_range, *prediction.beta_range, prediction.samples_mc]
    return np.array(whole + [value for event in events for value in event[1:]])


def disguised(tree, seed, unit):
    """The same system with other names, in another order and in another unit of time."""
    chance, elements = random.Random(seed), []
    for element in chance.sample(tree.elements, len(tree.elements)):
        changes = {"name": element.name[::-1]}
        if isinstance(element, ftis.Event):
            changes |= {"failure_rate": element.failure_rate * unit, "repair_rate": element.repair_rate * unit}
        else:
            names = [name[::-1] for name in element.inputs]
            shuffled = names if getattr(element, "kind", "") == "spare" else chance.sample(names, len(names))
            changes["children" if isinstance(element, ftis.Gate) else "members"] = shuffled
        elements.append(replace(element, **changes))
    return ftis.Tree(tree.top[::-1], elements)


@pytest.mark.slow
@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), crews=st.integers(0, 3), unit=st.sampled_from([1, 1 / 3600, 8760]))
def test_names_order_and_unit_leave_the_prediction_alone(seed, crews, unit):
    tree = ftis.generate(25, seed=seed, crews=crews, spares=0.2, shared=0.3)
    other = ftis.predict(disguised(tree, seed, unit), 700 / unit)
    np.testing.assert_allclose(figures(other, lambda name: name[::-1]), figures(ftis.predict(tree, 700)), rtol=1e-3)


def test_predict_prints_the_contract_keys(run):
    prediction = json.loads(run("predict", MODELS / "cooling.dft", "--time", 1000, "--json").out)
    assert prediction["alpha_range"][0] < prediction["alpha"] < prediction["alpha_range"][1]
    assert prediction["beta_range"][0] < prediction["beta"] < prediction["beta_range"][1]
    result = ftis.estimate(ftis.load(MODELS / "cooling.dft"), 1000, samples=50_000, adapt=False, exact=False)
    assert close(prediction["samples"], 38_416 * result.relative_variance[0], 0.2)
    assert close(prediction["samples_mc"], 38_416 / result.probability[0], 0.1)


@pytest.mark.slow
def test_predicted_samples_follow_the_tree():
    trees = [ftis.generate(25, seed=seed, crews=seed % 2, spares=0.1) for seed in range(700, 716)]
    predicted = np.log([ftis.predict(tree, 1000).samples for tree in trees])
    options = {"samples": 20_000, "adapt": False, "method": "guided"}
    needed = np.log([38_416 * ftis.estimate(tree, 1000, **options).relative_variance[0] for tree in trees])
    assert np.abs(predicted - needed).mean() < 0.6 * np.abs(needed - np.median(needed)).mean()  # the best constant


@pytest.mark.slow
def test_the_networks_halve_the_variance_with_crews():
    def variance(tree, learned):
        return ftis.estimate(tree, 1000, samples=20_000, adapt=False, learned=learned, exact=False).relative_variance[0]

    trees = [ftis.generate(30, seed=seed, crews=1) for seed in range(900, 910)]
    assert statistics.geometric_mean(variance(tree, False) / variance(tree, True) for tree in trees) > 2


@pytest.mark.parametrize(
    ("failures", "repairs", "time"), [((1e-14, 1e-9), (1e-3, 1e3), 1e7), ((0.1, 50), (1e-6, 1e-3), 0.01)]
)
def test_a_tree_far_from_the_training_gets_a_right_answer(failures, repairs, time):
    tree = ftis.generate(6, seed=5, failure_rates=failures, repair_rates=repairs)
    assert_matches(ftis.estimate(tree, time, exact=False), static_curve(tree, [time]))


def test_the_pilot_drops_a_poor_prediction(monkeypatch):
    tree = ftis.generate(6, seed=5)
    monkeypatch.setattr(
        inference.Outputs, "multipliers", lambda _, method, events: np.repeat([[0.01], [0.01], [100.0]], events, axis=1)
    )
    result = ftis.estimate(tree, 500, exact=False, checkpoint=checkpoint.checkpoint_path(None))
    assert result.details["biasing"].startswith("untuned")
    assert_matches(result, static_curve(tree, [500]))


def test_bad_checkpoints_are_refused_by_name(run, write, tmp_path):
    shipped, content = checkpoint.read_checkpoint(None), checkpoint.checkpoint_path(None).read_bytes()
    checkpoint.write_checkpoint(tmp_path / "newer.ftis", shipped._replace(manifest={"format_version": 99}))
    checkpoint.write_checkpoint(tmp_path / "garbled.ftis", shipped._replace(parts={checkpoint.NETWORKS: b"no network"}))
    with zipfile.ZipFile(tmp_path / "foreign.pt", "w") as archive:
        archive.writestr("data.pkl", pickle.dumps({}))
    write("cut.ftis", content[: len(content) // 2])
    write("flipped.ftis", content[:5000] + b"xx" + content[5002:])
    causes = {
        "newer.ftis": "version 99",
        "garbled.ftis": "damaged",
        "foreign.pt": "not a checkpoint",
        "cut.ftis": "damaged",
        "flipped.ftis": "damaged",
        "absent": "cannot read",
    }
    for name, cause in causes.items():
        for command in ("predict", "estimate"):
            outcome = run(command, MODELS / "cooling.dft", "--time", 1, "--checkpoint", tmp_path / name)
            assert outcome.status == 2 and name in outcome.err and cause in outcome.err


@pytest.mark.parametrize(
    "command",
    [
        ["train"],
        ["refine", MODELS / "cooling.dft", "--time", 1],
        ["estimate", MODELS / "cooling.dft", "--time", 1, "--refine"],
    ],
)
def test_a_missing_extra_says_how_to_install_it(run, monkeypatch, command):
    monkeypatch.setattr(errors, "find_spec", lambda _: None)
    outcome = run(*command)
    assert outcome.status == 2 and "pip install '.[learn]'" in outcome.err


def test_stored_checkpoints_and_biasings_of_version_1_still_work():
    tree = ftis.load(STORED / "pair.dft")
    assert close(ftis.predict(tree, 100, checkpoint=STORED / "networks-1.ftis").alpha, 7.721513, 1e-4)
    result = ftis.estimate(tree, 100, biasing=STORED / "biasing-1.json", rel_error=0.03)
    assert result.method == "constant"
    assert_matches(result, static_curve(tree, [100]))


def test_networks_of_version_1_still_tune_crews_and_leave_other_guides_alone():
    old = {"checkpoint": STORED / "networks-1.ftis", "method": "guided", "adapt": False, "rel_error": 0.03}
    tree = ftis.generate(6, seed=5)
    result = ftis.estimate(tree, 500, **old)
    assert result.details["biasing"] == "learned"
    assert_matches(result, static_curve(tree, [500]))
    assert "learned" not in ftis.estimate(disk_array(), 500, **old).details["biasing"]


def test_the_networks_are_skipped_where_the_guide_is_good(monkeypatch):
    monkeypatch.setattr(inference, "load_predictor", None)
    assert ftis.estimate(ftis.generate(6, seed=5), 500, exact=False).details["biasing"] == "untuned"


@pytest.mark.parametrize("family", ["array", "ordered", "standby", "latent", "negations", "workshop"])
def test_any_correction_leaves_the_estimate_unbiased(family):
    """Random factors in every row, as a network that had learnt nothing would give."""
    for seed in itertools.count():
        problem = Problem(family_tree(family, seed), np.array([300.0]))
        truth = attempt(partial(ftis.estimate, problem.tree, 300, method="exact"))
        if truth and truth.probability[0] and natural_steps(problem) < 20:
            break
    untuned = Likeliest(problem, runner := Runner(60)).first_simulator(300.0)
    table = np.exp(np.random.default_rng(seed).normal(0, 0.2, untuned.multipliers.shape))
    accumulator = draw(runner, untuned.with_multipliers(table), problem.times, stream_key(1), 0, 150_000)
    error = math.sqrt(accumulator.relative_variance[0] / accumulator.count)
    assert abs(accumulator.mean[0] / truth.probability[0] - 1) < 4.5 * error < 0.05


def test_the_networks_see_the_order_under_a_priority_gate():
    events = "A lambda=1e-3 repair=0.1; B lambda=1e-3 repair=0.1;"
    rows = {
        gate: Encoder(Problem(parse(f"T {gate} A B;" + events), np.ones(1))).graph(1.0).nodes
        for gate in ("and", "pand")
    }
    assert np.array_equal(*rows["and"][:2]) and not np.array_equal(*rows["pand"][:2, FIRST_FEATURES:])


def test_a_prediction_has_each_method_that_can_take_the_tree():
    plain, worn = (ftis.predict(tree, 8760).methods for tree in (ftis.load(MODELS / "cooling.dft"), disk_array()))
    assert (list(plain), list(worn)) == (["guided", "constant", "mc", "reversed"], ["guided", "mc", "scenario"])
    assert plain["guided"]["seconds"] < 1 < plain["mc"]["seconds"]


@pytest.mark.slow
def test_any_folder_can_be_evaluated(run, write, tmp_path):
    ftis.save(ftis.generate(30, seed=509, crews=1), tmp_path / "crewed.dft")
    ftis.save(ftis.generate(5), tmp_path / "easy.dft")
    write("broken.dft", "toplevel")
    write("references.csv", "file,time\neasy.dft,1y\n")
    found = json.loads(run("evaluate", tmp_path, "--samples", 20_000, "--json").out)
    assert [(row["tree"], row["time"]) for row in found["trees"]] == [("crewed.dft", 1000), ("easy.dft", 8760)]
    assert list(found["skipped"]) == [str(tmp_path / "broken.dft")]
    baselines = {"networks", "networks without edges", "the formula alone", "the best constant"}
    assert {row["by"] for row in found["predictions"]} == baselines


def test_a_long_run_says_whether_refining_would_pay():
    heard, tree = [], ftis.generate(30, seed=509, crews=1)
    with listening(lambda activity, done: heard.append(activity)):
        result = ftis.estimate(tree, 1000, rel_error=1e-4, max_seconds=1, method="guided")
    assert result.details["refine_should_pay"] is False  # the guide is good, and the precision is what takes long
    assert any("s to go; --refine would not pay" in activity for activity in heard)

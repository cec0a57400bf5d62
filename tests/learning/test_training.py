"""Training and refining, which need the extra `learn`."""

import math
import statistics
import subprocess
import sys
import time

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from truth import MODELS, STORED, assert_matches, close, static_curve

import ftis
from ftis.learning import checkpoint, training
from ftis.learning.guided.experience import losses, study
from ftis.learning.guided.features import Encoder
from ftis.learning.guided.inference import Outputs, load_predictor
from ftis.learning.guided.networks import Networks
from ftis.learning.recipe import read_recipe
from ftis.methods.problem import Problem
from ftis.runtime.runner import Runner

RECIPE = """layer = "GATv2Conv"
width = 16
learning_rate = 0.01
trees_per_step = 4
updates_per_step = 8
batch = 12
runs = 300
runs_with_crews = 600
save_seconds = 0
[[stages]]
events = [15, 25]
crews = 0.9
steps = 24
"""
torch.set_num_threads(1)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """A short training that is killed, and then resumed: its folder, and the step at which it died."""
    folder = tmp_path_factory.mktemp("training")
    (folder / "recipe.toml").write_text(RECIPE)
    process = subprocess.Popen([sys.executable, "-m", "ftis", "train", folder, "--recipe", folder / "recipe.toml"])
    while process.poll() is None and not (folder / training.STATE_NAME).exists():
        time.sleep(0.02)
    process.kill()
    process.wait()
    died_at, steps = checkpoint.read_checkpoint(folder / training.STATE_NAME).manifest["step"], []
    take_step = training.Training._take_step
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            training.Training, "_take_step", lambda self, *rest: steps.append(self.step) or take_step(self, *rest)
        )
        ftis.train(folder, folder / "recipe.toml")
    return folder, died_at, steps


@pytest.mark.slow
def test_a_killed_training_resumes(trained):
    folder, died_at, steps = trained
    assert 0 < died_at < 24 and steps == list(range(died_at, 24))
    assert checkpoint.read_checkpoint(folder).manifest["step"] == 24
    with pytest.raises(ftis.InputError, match="another recipe"):
        ftis.train(folder, "quick")


@pytest.mark.slow
def test_tensorboard_reads_the_log(trained):
    scalars = EventAccumulator(str(trained[0] / "log")).Reload().Scalars("loss/guided")
    assert [scalar.step for scalar in scalars] == list(range(1, 25))


def test_a_log_resumed_at_once_by_a_lower_process_id_keeps_its_steps(tmp_path, monkeypatch):
    for step, process_id in enumerate((9, 8, 7), 1):
        with monkeypatch.context() as patch:
            patch.setattr("os.getpid", lambda process_id=process_id: process_id)
            with training._open_log(tmp_path / "log", step) as log:
                log.add_scalar("loss", 1.0, step)
    assert [scalar.step for scalar in EventAccumulator(str(tmp_path / "log")).Reload().Scalars("loss")] == [1, 2, 3]


def unseen_lessons(networks, recipe):
    found = [
        study(networks, ftis.generate(25, seed=seed, crews=1), 800.0, recipe, Runner(60), seed) for seed in range(12)
    ]
    return [lesson for lesson in found if lesson]


@pytest.mark.slow
def test_a_short_training_beats_the_untrained_networks(trained):
    recipe = read_recipe(trained[0] / "recipe.toml")
    before, after = Networks(recipe.layer, recipe.width), training.restore(checkpoint.read_checkpoint(trained[0]))
    lessons = [unseen_lessons(networks, recipe) for networks in (before, after)]
    variances = [statistics.geometric_mean(lesson.relative_variance for lesson in own) for own in lessons]
    assert variances[1] < 0.8 * variances[0]
    old, new = (losses(networks, lessons[1], 0.0) for networks in (before, after))
    assert all(new[name] < old[name] for name in ("pair", "events", "samples"))


@pytest.mark.parametrize("events", [2, 45, 300])
@pytest.mark.parametrize("layer", ["GCNConv", pytest.param("GATv2Conv", marks=pytest.mark.slow)])
def test_onnx_agrees_with_pytorch(request, layer, events):
    graph = Encoder(Problem(ftis.generate(events, crews=1), np.array([500.0]))).graph(500.0)
    path = None if layer == "GCNConv" else request.getfixturevalue("trained")[0]
    networks = training.restore(checkpoint.read_checkpoint(path))
    for exported, own in zip(load_predictor(path)(graph), networks.predict(graph), strict=True):
        np.testing.assert_allclose(np.exp(exported), np.exp(own), rtol=1e-4)


@pytest.mark.slow
def test_a_loss_that_is_not_finite_changes_nothing(trained, tmp_path):
    recipe = read_recipe(trained[0] / "recipe.toml")
    fresh = training.Training(recipe, tmp_path, [], None).learners["guided"]
    lesson, before = unseen_lessons(fresh.networks, recipe)[0], [value.clone() for value in fresh.networks.parameters()]
    assert fresh.update([lesson._replace(taken=lesson.taken * math.nan)]) == {}
    assert all(map(torch.equal, before, fresh.networks.parameters()))
    assert fresh.update([lesson]) and not all(map(torch.equal, before, fresh.networks.parameters()))


@pytest.mark.slow
def test_fine_tuning_starts_from_the_shipped_networks(run, write, tmp_path):
    (tmp_path / "own").mkdir()
    tree = ftis.load(MODELS / "substation.dft")
    ftis.save(tree, tmp_path / "own" / "tree.dft")
    recipe = write("short.toml", "batch = 4\nlearning_rate = 1e-4\n[[stages]]\nsteps = 1\n")
    assert run("train", tmp_path / "run", "--trees", tmp_path / "own", "--recipe", recipe).status == 0
    tuned, shipped = (ftis.predict(tree, 1000, checkpoint=path).alpha for path in (tmp_path / "run", None))
    assert 0 < abs(tuned / shipped - 1) < 0.2


def test_a_bad_recipe_is_named_by_line(write):
    with pytest.raises(ftis.InputError, match='line 12: unknown key "crew"; did you mean "crews"'):
        read_recipe(write("bad.toml", RECIPE.replace("crews = 0.9", "crew = 0.9")))


@pytest.mark.slow
def test_the_refiner_helps_and_its_outcome_can_be_used_again(run, tmp_path):
    tree = ftis.generate(7, seed=2, rarity=(1e-7, 1e-5), time=300)
    ftis.save(tree, tmp_path / "tree.dft")
    outputs = ("--save", tmp_path / "biasing.json", "--plot", tmp_path / "biasing.svg")
    assert run("refine", tmp_path / "tree.dft", "--times", "100,300", *outputs).status == 0
    assert "α(T)" in (tmp_path / "biasing.svg").read_text()
    saved = ftis.learning.biasing.read_biasing(tmp_path / "biasing.json")
    assert all(low <= alpha <= high for alpha, (low, high) in zip(saved.alpha, saved.alpha_range, strict=True))
    assert sum(saved.relative_variance) < sum(saved.relative_variance_before)
    assert_matches(
        ftis.estimate(tree, [100, 200], biasing=tmp_path / "biasing.json", rel_error=0.04),
        static_curve(tree, [100, 200]),
        0.03,
    )
    with pytest.raises(ftis.InputError, match="made for a tree without"):
        ftis.estimate(ftis.load(MODELS / "cooling.dft"), 100, biasing=tmp_path / "biasing.json")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["constant", "guided"])
def test_the_refiner_mends_a_poor_proposal(monkeypatch, method):
    tree, sound = ftis.generate(5, seed=2, rarity=(1e-6, 1e-4), time=100), Outputs.multipliers
    spoilt = np.array([[0.25, 1, 0.25, 1, 0.25]] * 2 + [[1.0] * 5])
    spoilt = np.pad(spoilt, ((0, 17), (0, 0)), constant_values=1)
    monkeypatch.setattr(Outputs, "multipliers", lambda *given: (table := sound(*given)) * spoilt[: len(table)])
    before, after = (
        ftis.estimate(tree, 100, method=method, samples=200_000, **options).relative_variance[0]
        for options in ({"adapt": False}, {"refine": True})
    )
    refined = ftis.refine(tree, 100, method=method)
    assert refined.kept[0] != "networks" and refined.relative_variance[0] < 0.6 * refined.relative_variance_before[0]
    assert after < 1.5 * before  # the pilot would have dropped the proposal, and the refiner does about as well


@pytest.mark.slow
def test_estimate_with_the_refiner():
    tree = ftis.load(MODELS / "substation.dft")
    result = ftis.estimate(tree, 500, refine=True)
    assert result.method == "guided" and result.details["biasing"] in ("refined", "learned")
    assert_matches(result, ftis.estimate(tree, 500, method="exact").probability)


@pytest.mark.slow
def test_the_evaluation_has_every_rung(run):
    outcome = run("evaluate", "--trees", 1, "--samples", 2000)
    assert outcome.status == 0
    assert all(
        rung in outcome.out
        for rung in ("no biasing", "best pair", "networks and refiner", "guide, both", "beyond training")
    )


def test_weights_of_version_1_give_what_their_onnx_gives():
    old, graph = (
        STORED / "networks-1.ftis",
        Encoder(Problem(ftis.generate(9, crews=1), np.ones(1))).graph(1.0),
    )
    for exported, own in zip(
        load_predictor(old)(graph), training.restore(checkpoint.read_checkpoint(old)).predict(graph), strict=True
    ):
        np.testing.assert_allclose(np.exp(exported), np.exp(own), rtol=1e-4)


@pytest.mark.slow
def test_a_guided_biasing_keeps_its_corrections(tmp_path):
    tree = ftis.load(MODELS / "substation.dft")
    refined = ftis.refine(tree, 500, method="guided")
    refined.save(tmp_path / "biasing.json")
    result = ftis.estimate(tree, 500, biasing=tmp_path / "biasing.json", samples=40_000)
    assert_matches(result, ftis.estimate(tree, 500, method="exact").probability)
    assert close(result.relative_variance[0], refined.relative_variance[0], 0.3)
    assert np.shape(refined.corrections) == (1, 16, len(tree.events))

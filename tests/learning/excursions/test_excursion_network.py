"""The network of excursions in PyTorch, in the kernels, and in checkpoints."""

import numpy as np
import pytest
import torch
from truth import STORED, parse

import ftis
from ftis.learning import checkpoint
from ftis.learning.excursions.network import ExcursionNetwork
from ftis.learning.excursions.stored import weights_in
from ftis.learning.recipe import read_recipe
from ftis.methods.excursions.descent import activations_of, gradient_of
from ftis.methods.excursions.network import INPUTS, OUTPUTS, OUTPUTS_AT

FLEET = parse("T 7of10 U{i=1..10}; U{i=1..10} lambda=3e-3 mttr=10; C ru_f U{i=1..10};")


def test_the_kernels_agree_with_torch():
    weights, chance = weights_in(checkpoint.read_checkpoint(None)), np.random.default_rng(1)
    inputs, slopes = (chance.normal(0, 0.2, (32, width)).astype(np.float32) for width in (INPUTS, OUTPUTS))
    inputs *= chance.random(inputs.shape) < 0.7  # the kernels pass over zeros
    network, values = ExcursionNetwork(weights), activations_of(weights, inputs)
    outputs = network(torch.from_numpy(inputs))
    outputs.backward(torch.from_numpy(slopes))
    gradient = np.concatenate([part.grad.numpy().ravel() for part in network.parameters()])
    for own, theirs in (
        (values[:, OUTPUTS_AT:], outputs.detach().numpy()),
        (gradient_of(weights, values, slopes), gradient),
    ):
        assert np.linalg.norm(own - theirs) < 1e-5 * np.linalg.norm(theirs)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_earlier_checkpoints_get_the_shipped_network(version):
    options = {"method": "excursions", "rel_error": 0.2}
    old = ftis.estimate(FLEET, 300, checkpoint=STORED / f"networks-{version}.ftis", **options)
    assert old.converged and old.probability == ftis.estimate(FLEET, 300, **options).probability


def test_the_short_recipe_is_the_end_of_the_default_one():
    default, own = read_recipe("default"), read_recipe("excursions")
    assert own.stages == tuple(stage for stage in default.stages if stage.method == "excursions")
    used = (
        "seed",
        "learning_rate",
        "trees_per_step",
        "batch",
        "excursion_steps",
        "excursion_updates",
        "excursion_memory",
    )
    assert all(getattr(own, name) == getattr(default, name) for name in used)


@pytest.mark.slow
def test_training_from_nothing_beats_the_level(write, tmp_path):
    stage = 'method = "excursions"\nevents = [6, 20]\nloads = [0.2, 0.6]\ndecades = [3, 6]\ncrews = 1.0\nsteps = 30'
    path = ftis.train(tmp_path / "run", write("recipe.toml", f"format_version = 1\n[[stages]]\n{stage}"))
    options = {"method": "excursions", "samples": 3000, "adapt": False}
    trained, level = (ftis.estimate(FLEET, 300, **options, **own) for own in ({"checkpoint": path}, {"learned": False}))
    costs = [(own.std_error[0] / own.probability[0]) ** 2 * own.details["steps"] for own in (trained, level)]
    assert 5 * costs[0] < costs[1]
    assert ftis.predict(FLEET, 300, checkpoint=path).alpha == ftis.predict(FLEET, 300).alpha

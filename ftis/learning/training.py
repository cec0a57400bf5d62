"""The self-supervised loop: predict, explore, simulate fresh trees, update."""

import itertools
import random
import statistics
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from safetensors import SafetensorError
from safetensors.torch import load as load_tensors
from safetensors.torch import save as save_tensors
from torch.utils.tensorboard import SummaryWriter

from ftis.errors import InputError, Origin, require_number
from ftis.formats.native import fingerprint
from ftis.generation.fleets import random_fleet
from ftis.generation.missions import affordable_share, varied
from ftis.generation.plants import Shape, random_tree
from ftis.interface.files import PathLike, check_writable, make_folder
from ftis.learning import checkpoint as store
from ftis.learning.excursions import experience as excursion_experience
from ftis.learning.excursions.network import ExcursionNetwork
from ftis.learning.excursions.stored import as_bytes, weights_in
from ftis.learning.guided.experience import losses, study
from ftis.learning.guided.features import Encoder
from ftis.learning.guided.inference import Outputs
from ftis.learning.guided.networks import LAYERS, Networks, onnx_shapes, to_onnx
from ftis.learning.learner import Learner
from ftis.learning.recipe import Recipe, Stage, read_recipe
from ftis.learning.scenario import experience as scenario_experience
from ftis.learning.scenario.networks import ScenarioNetworks, export_scenario_networks
from ftis.learning.scenario.trees import draw_plant
from ftis.methods.excursions import EXCURSIONS
from ftis.methods.options import CHECKPOINT_NAME
from ftis.methods.problem import Problem
from ftis.model.measures import MEAN_FREQUENCY, MEAN_UNAVAILABILITY, UNRELIABILITY
from ftis.model.tree import Tree
from ftis.runtime.arrays import Stop
from ftis.runtime.progress import interruption, report
from ftis.runtime.runner import Runner

STATE_NAME = "state.ftis"
# The losses of constant are large and would drown the small one that tunes the guide.
LOSS_WEIGHTS = {"guided": 1.0, "pair": 0.1, "events": 0.1, "range": 0.3, "samples": 1.0, "costs": 0.5}
TREE_SECONDS = 5.0  # one slow tree must not hold up a step
MOST_STEPS = 60  # in a guided run; a longer mission is cut, as it is slow to simulate and teaches nothing new
# A tree is kept for variation above this relative variance of the untuned guide, which a short trial reads low.
HARD_VARIANCE, HARD_TREES = 0.7, 300
OWN_STAGE_SHARE = 0.85  # of a stage's trees; the others are like those of earlier stages
GENERATIONS = 3  # of variations; more would drift to trees that nobody has
SCENARIO_MEASURES = {UNRELIABILITY: 0.75, MEAN_UNAVAILABILITY: 0.2, MEAN_FREQUENCY: 0.05}  # about as users ask
# By method, the parts of a checkpoint: the ONNX graph, the weights, and the optimiser's moments.
_PARTS = {
    "guided": (store.NETWORKS, store.WEIGHTS, store.OPTIMISER),
    "scenario": (store.SCENARIO_NETWORKS, store.SCENARIO_WEIGHTS, store.SCENARIO_OPTIMISER),
    "excursions": (None, store.EXCURSION_WEIGHTS, store.EXCURSION_OPTIMISER),
}


def restore(checkpoint: store.Checkpoint) -> Networks:
    layer, width = checkpoint.manifest.get("layer"), checkpoint.manifest.get("width")
    if layer not in list(LAYERS) or width not in range(4, 513):
        raise checkpoint.damaged("its manifest names no known networks")
    networks = Networks(str(layer), int(width or 0))
    try:
        load = networks.load_first_version if checkpoint.is_first_version else networks.load_state_dict
        load(load_tensors(checkpoint.part(store.WEIGHTS)))
    except (RuntimeError, KeyError, SafetensorError) as error:
        raise checkpoint.damaged(error) from None
    return networks


def restore_for_scenarios(checkpoint: store.Checkpoint) -> ScenarioNetworks:
    """Untrained ones if it has none."""
    networks = ScenarioNetworks(restore(checkpoint).width)
    try:
        if store.SCENARIO_WEIGHTS in checkpoint.parts:
            networks.load_state_dict(load_tensors(checkpoint.part(store.SCENARIO_WEIGHTS)))
    except (RuntimeError, SafetensorError) as error:
        raise checkpoint.damaged(error) from None
    return networks


def _stored_weights(networks: Any) -> bytes:
    return (
        as_bytes(networks.weights()) if isinstance(networks, ExcursionNetwork) else save_tensors(networks.state_dict())
    )


def _export(networks: Any) -> bytes:
    if isinstance(networks, ScenarioNetworks):
        return export_scenario_networks(networks)
    example = Encoder(Problem(random_tree(9, Shape(), 0), np.ones(1))).graph(1.0)
    return to_onnx(networks, example, onnx_shapes(), Outputs._fields)


def _open_log(folder: Path, first_step: int) -> SummaryWriter:
    # TensorBoard orders its files by the second and then by process. An older one read last would purge the new steps.
    if folder.exists():
        time.sleep(1)
    return SummaryWriter(str(folder), purge_step=first_step, flush_secs=10)


class Training:
    def __init__(
        self, recipe: Recipe, folder: Path, own: Sequence[tuple[Tree, float]], start: store.Checkpoint | None
    ) -> None:
        self.is_from_nothing = not start
        if not start and {stage.method for stage in recipe.stages} == {"excursions"}:
            # The other methods would be left with untrained networks.
            start = store.read_checkpoint(None)
            start = start._replace(
                parts={name: own for name, own in start.parts.items() if name != store.EXCURSION_WEIGHTS}
            )
        if start:
            restore(start)  # a damaged manifest is refused before its figures are used
        torch.manual_seed(recipe.seed)
        self.recipe = replace(recipe, **{key: start.manifest[key] for key in ("layer", "width")}) if start else recipe
        self.folder, self.own, self.step, self.seconds = folder, own, 0, 0.0
        self.hard: deque[tuple[Tree, float, int]] = deque(maxlen=HARD_TREES)
        self.plan = {"recipe": self.recipe.to_dict(), "trees": [[fingerprint(tree), horizon] for tree, horizon in own]}
        state = store.read_checkpoint(folder / STATE_NAME) if (folder / STATE_NAME).exists() else None
        if state:
            self._require_same_plan(state)
        self.learners = self._learners(state or start)
        if state:
            self._resume(state)

    def _learners(self, start: store.Checkpoint | None) -> dict[str, Learner]:
        """Those for scenarios and for excursions only if there is something to train or to keep."""
        recipe = self.recipe
        guided = restore(start) if start else Networks(recipe.layer, recipe.width)
        bodies, own = (guided.ranges, guided.samples), partial(losses, noise=recipe.noise)
        learners = {"guided": Learner(guided, bodies, own, LOSS_WEIGHTS, recipe)}
        if any(stage.method == "scenario" for stage in recipe.stages) or (
            start and store.SCENARIO_WEIGHTS in start.parts
        ):
            torch.manual_seed(recipe.seed)
            networks = restore_for_scenarios(start) if start else ScenarioNetworks(recipe.width)
            learners["scenario"] = Learner(networks, networks.bodies(), scenario_experience.losses, {}, recipe)
        has_stored = bool(start and store.EXCURSION_WEIGHTS in start.parts)
        if has_stored or any(stage.method == "excursions" for stage in recipe.stages):
            torch.manual_seed(recipe.seed)
            network = ExcursionNetwork(
                weights_in(start) if start and (has_stored or not self.is_from_nothing) else None
            )
            own_recipe = replace(recipe, updates_per_step=recipe.excursion_updates, memory=recipe.excursion_memory)
            learners["excursions"] = Learner(network, [network], excursion_experience.losses, {}, own_recipe)
        for method, learner in learners.items() if start and not start.is_first_version else ():
            learner.exported = start.parts.get(_PARTS[method][0] or "") if start else None
        return learners

    def _require_same_plan(self, state: store.Checkpoint) -> None:
        try:
            recipe = Recipe.from_dict(state.manifest["recipe"])
        except (KeyError, TypeError) as error:
            raise state.damaged(error) from None
        if not self.recipe.extends(recipe) or state.manifest.get("trees") != self.plan["trees"]:
            raise InputError(
                "this folder holds a training with another recipe or other trees", Origin(str(self.folder))
            )

    def _resume(self, state: store.Checkpoint) -> None:
        try:
            # The moments of version 1 are those of other networks.
            for method, learner in self.learners.items() if not state.is_first_version else ():
                if _PARTS[method][1] in state.parts:
                    learner.load_moments(state.part(_PARTS[method][2]))
            self.step, self.seconds = int(state.manifest["step"]), float(state.manifest["seconds"])
        except (KeyError, ValueError, IndexError, SafetensorError) as error:
            raise state.damaged(error) from None

    def save(self, stage: Stage, *, export: bool) -> None:
        """The state is quick to write. The export to ONNX is not, and waits for the end of a stage."""
        manifest = {"layer": self.recipe.layer, "width": self.recipe.width, "seed": self.recipe.seed, **self.plan}
        recent = [lesson.relative_variance for lesson in self.learners[stage.method].lessons][-200:]
        manifest |= {"step": self.step, "seconds": round(self.seconds, 1)}
        if recent:
            manifest["evaluation"] = {"trees": len(recent), "median_relative_variance": statistics.median(recent)}
        checkpoint, state = {}, {}
        for method, learner in self.learners.items():
            graph, weights, moments = _PARTS[method]
            checkpoint[weights] = state[weights] = _stored_weights(learner.networks)
            state[moments] = learner.moments()
            if export and graph:
                report("exporting the networks", self.step / self.recipe.steps)
                checkpoint[graph] = learner.exported = learner.exported or _export(learner.networks)
        if export:
            store.write_checkpoint(self.folder / CHECKPOINT_NAME, store.Checkpoint(manifest, checkpoint))
        store.write_checkpoint(self.folder / STATE_NAME, store.Checkpoint(manifest, state))

    def _gather(self, stage: Stage, runner: Runner) -> list[Any]:
        """Fresh trees. A stage goes on meeting those of the earlier ones, so that it does not forget them."""
        recipe, lessons = self.recipe, []
        earlier = [own for own in recipe.stages[: recipe.stages.index(stage) + 1] if own.method == stage.method]
        count = max(recipe.trees_per_step, recipe.batch * (not self.learners[stage.method].lessons))
        if stage.method == "excursions":
            # Their seeds count their own steps, so they come out the same with or without the other methods' stages.
            seeds = [
                ("excursions", recipe.seed, recipe.progress(stage.method, self.step)[0], index)
                for index in range(count)
            ]
            task = partial(self._study_excursions, earlier, self.learners[stage.method].networks.weights())
            return list(filter(None, runner.anew(count * TREE_SECONDS).map(task, seeds)))
        for index in range(count):
            seed = ("training", recipe.seed, self.step, index)
            chance = random.Random(repr(seed))
            with suppress(InputError):  # a variation may break a rule of the trees, or the method may refuse the tree
                lessons.append(
                    self._study(stage if chance.random() < OWN_STAGE_SHARE else chance.choice(earlier), seed, runner)
                )
        return list(filter(None, lessons))

    def _study_excursions(self, stages: Sequence[Stage], weights: Any, seed: object, stop: Stop) -> Any:
        chance = random.Random(repr(seed))
        with suppress(InputError):
            tree, horizon, _ = self._draw(
                stages[-1] if chance.random() < OWN_STAGE_SHARE else chance.choice(stages), seed
            )
            EXCURSIONS.support.require((problem := Problem(tree, np.array([horizon]))).tree)
            return excursion_experience.study(weights, problem, self.recipe.excursion_steps, seed, stop)
        return None

    def _study(self, stage: Stage, seed: object, runner: Runner) -> Any:
        (tree, horizon, generation), networks = self._draw(stage, seed), self.learners[stage.method].networks
        if stage.method == "scenario":
            (measure,) = random.Random(repr(("measure", seed))).choices(*zip(*SCENARIO_MEASURES.items(), strict=True))
            problem = Problem(tree, np.array([horizon]), measure=measure)
            return scenario_experience.study(networks, problem, self.recipe.scenarios, runner.anew(), seed)
        horizon *= affordable_share(Problem(tree, np.array([horizon])), MOST_STEPS)
        lesson = study(networks, tree, horizon, self.recipe, runner.anew(), seed)
        if lesson and lesson.untuned_variance > HARD_VARIANCE and generation < GENERATIONS:
            self.hard.append((tree, horizon, generation))
        return lesson

    def _draw(self, stage: Stage, seed: object) -> tuple[Tree, float, int]:
        """A tree, its horizon, and how many variations have led to it."""
        chance = random.Random(repr(("source", seed)))
        if self.own and chance.random() < 0.75:
            tree, horizon = chance.choice(self.own)
            return tree, horizon * min(chance.lognormvariate(0, 1), 1.5), GENERATIONS
        if stage.method == "excursions":
            return *random_fleet(stage.fleet_shape, ("fleet", seed)), 0
        if self.hard and chance.random() < stage.hard:
            tree, horizon, generation = chance.choice(self.hard)
            return varied(tree, chance), horizon * chance.lognormvariate(0, 0.7), generation + 1
        return *(draw_plant(stage, seed) if stage.method == "scenario" else stage.draw(seed)), 0

    def _take_step(self, stage: Stage, runner: Runner, log: SummaryWriter) -> None:
        fresh, (done, steps) = self._gather(stage, runner), self.recipe.progress(stage.method, self.step)
        figures = self.learners[stage.method].learn(fresh, done, steps)
        self.step += 1
        log.add_scalar("curriculum/stage", self.recipe.stages.index(stage) + 1, self.step)
        for name, value in figures.items():
            log.add_scalar(f"loss/{name}", value, self.step)
        if fresh and stage.method == "excursions":
            cost = statistics.geometric_mean(lesson.relative_variance for lesson in fresh)
            log.add_scalar("fresh_trees/excursion_cost", cost, self.step)
        elif fresh:
            own, untuned = (
                statistics.geometric_mean(min(max(getattr(lesson, name), 0.0), 1e9) + 1e-3 for lesson in fresh)
                for name in ("relative_variance", "untuned_variance")
            )
            for name, value in (("relative_variance", own), ("untuned_variance", untuned), ("gain", untuned / own)):
                log.add_scalar(f"fresh_trees/{name}", value, self.step)

    def run(self, threads: int | None) -> None:
        runner, saved = Runner(TREE_SECONDS, threads), time.monotonic()
        ends = itertools.accumulate(stage.steps for stage in self.recipe.stages)
        with _open_log(self.folder / "log", self.step + 1) as log:
            for number, (stage, end) in enumerate(zip(self.recipe.stages, ends, strict=True), 1):
                while self.step < end and not interruption.is_set():
                    where = f"stage {number} of {len(self.recipe.stages)}, step {self.step + 1} of {self.recipe.steps}"
                    report(f"training: {where}", self.step / self.recipe.steps)
                    before = time.monotonic()
                    self._take_step(stage, runner, log)
                    self.seconds += time.monotonic() - before
                    if (
                        self.step == end
                        or interruption.is_set()
                        or time.monotonic() - saved >= self.recipe.save_seconds
                    ):
                        log.flush()
                        self.save(stage, export=self.step == end)
                        saved = time.monotonic()


def train_into(
    folder: PathLike,
    recipe: PathLike | None,
    trees: Sequence[Tree],
    time: float,
    start: PathLike | None,
    seed: int | None,
    threads: int | None,
) -> Path:
    plan = read_recipe(recipe or ("fine-tune" if trees else "default"))
    require_number("the time", time, 0, above=True)
    require_number("the number of threads", 1 if threads is None else threads, 1, 1024, whole=True)
    for tree in trees:
        _ = Problem(tree, np.array([time])).layout  # refuses what cannot be simulated, before the long work
    first = store.read_checkpoint(start) if start or trees else None
    check_writable(make_folder(folder) / CHECKPOINT_NAME)
    before = torch.get_num_threads()
    torch.set_num_threads(1)  # the graphs are small, and torch's idle threads would spin beside the simulator's
    try:
        own = [(tree, float(time)) for tree in trees]
        Training(plan if seed is None else replace(plan, seed=seed), Path(folder), own, first).run(threads)
    finally:
        torch.set_num_threads(before)
    return Path(folder) / CHECKPOINT_NAME

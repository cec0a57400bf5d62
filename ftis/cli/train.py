"""ftis train and ftis evaluate"""

from pathlib import Path
from typing import Annotated

from click.exceptions import Exit

from ftis.cli import options as shared
from ftis.cli.commands import Argument, Option
from ftis.cli.outputs import check_outputs
from ftis.cli.terminal import IMPRECISE, show, working
from ftis.errors import require_choice, require_extra
from ftis.interface.record import Record
from ftis.runtime.progress import interruption, loading


def train(
    folder: Annotated[Path, Argument(metavar="[FOLDER]", help="Where the checkpoint and the log go.")] = Path(
        "runs/default"
    ),
    recipe: Annotated[
        str | None, Option(metavar="FILE", help="A TOML file, or default, quick, excursions or fine-tune.")
    ] = None,
    trees: Annotated[
        str | None, Option(metavar="FOLDER", help="Fine-tune the shipped networks on these trees.")
    ] = None,
    time: shared.Horizon = 1000,
    checkpoint: Annotated[Path | None, Option(metavar="FILE", help="The networks to start from.")] = None,
    seed: Annotated[int | None, Option(metavar="N", help="In place of the recipe's seed.")] = None,
    threads: shared.Threads = None,
) -> None:
    """Train the networks (extra: learn). Run it again to go on after a stop."""
    require_extra("learn", "ftis train")
    with working():
        with loading():
            from ftis.estimation.batch import find_trees
            from ftis.formats import load
            from ftis.learning import extra
            from ftis.methods.options import CHECKPOINT_NAME, checkpoint_file
        if folder.is_dir():
            check_outputs([checkpoint and checkpoint_file(checkpoint)], networks=folder / CHECKPOINT_NAME)
        own = [load(str(path)) for path in find_trees(trees)] if trees else []
        path = extra.train(folder, recipe, trees=own, time=time, start=checkpoint, seed=seed, threads=threads)
        if interruption.is_set():
            show("stopped and saved; the same command goes on from here")
            raise Exit(IMPRECISE)
    show(f"trained: pass --checkpoint {path} to predict and estimate\nthe log: tensorboard --logdir {folder / 'log'}")


def evaluate(
    folders: Annotated[
        list[str] | None, Argument(metavar="[FOLDER]...", help="Your own trees, in place of generated ones.")
    ] = None,
    time: shared.Horizon = 1000,
    checkpoint: shared.Checkpoint = None,
    trees: Annotated[int, Option(metavar="N", help="Trees in each group.")] = 20,
    samples: Annotated[int, Option(metavar="N", help="Runs for each guided variance.")] = 200_000,
    method: Annotated[str | None, Option(metavar="NAME", help="Only the networks for guided, or for scenario.")] = None,
    seed: shared.Seed = 1,
    threads: shared.Threads = None,
    record: Annotated[bool, Option("--record", help="Store the figures in the checkpoint.")] = False,
    json: shared.Json = False,
) -> None:
    """Measure the networks on unseen trees, against every other way to bias (generated trees need the extra learn)."""
    with working():
        with loading():
            from ftis.evaluation import checkpoints as evaluation
            from ftis.evaluation.folders import evaluate_folders
            from ftis.learning.checkpoint import record_evaluation
            from ftis.methods.options import Options
            from ftis.report.learning import evaluation_text, folder_evaluation_text
        methods = ("guided", "scenario")
        require_choice("the method", method or methods[0], methods)
        settings = Options(samples=samples, checkpoint=checkpoint, seed=seed, threads=threads)
        outcome: Record
        if folders:
            outcome = own = evaluate_folders(folders, time, settings, [method] if method else methods)
            text = folder_evaluation_text(own)
        else:
            outcome = generated = evaluation.evaluate(trees, settings, [method] if method else methods)
            text = evaluation_text(generated)
        if record and not interruption.is_set():
            record_evaluation(checkpoint, outcome.to_dict())
    show(outcome.to_json() if json else text)

"""ftis predict and ftis refine"""

import shlex
from pathlib import Path
from typing import Annotated, Any

from click.exceptions import Exit

from ftis.cli import options as shared
from ftis.cli.commands import Argument, Option
from ftis.cli.outputs import check_outputs
from ftis.cli.terminal import BAD_INPUT, say, show, working
from ftis.errors import InputError, Origin, require_extra
from ftis.runtime.progress import loading


def predict(
    trees: Annotated[list[str], Argument(metavar="TREE...", help="Tree files, folders of them, or patterns.")],
    time: shared.MissionTime = None,
    top: shared.Top = None,
    include: shared.Include = None,
    data: shared.Data = None,
    column: shared.Columns = None,
    changes: shared.Changes = None,
    checkpoint: shared.Checkpoint = None,
    json: shared.Json = False,
) -> None:
    """Predict the biasing for trees, and the time that each method will take."""
    with loading():
        from ftis.estimation import prediction
        from ftis.estimation.batch import find_trees
        from ftis.report.learning import prediction_text
    options: dict[str, Any] = {
        "--time": [time and f"{time:.12g}"],
        "--top": [top],
        "--include": include,
        "--data": [data],
        "--column": column,
    }
    options |= {"--set": changes, "--checkpoint": [checkpoint]}
    words = [str(word) for name, values in options.items() for own in values or () if own for word in (name, own)]
    paths, refused = find_trees(trees), 0
    for number, path in enumerate(paths):
        try:
            with working():
                tree = shared.load_tree(Path(str(path)), include, top, shared.table_in(data, column), changes)
                found = prediction.predict(tree, time, checkpoint=checkpoint)
        except InputError as error:
            if len(paths) == 1:
                raise
            refused += 1
            say(f"error: {error.within(Origin(str(path)))}")
            continue
        command = shlex.join(["ftis", "estimate", str(path), *words])
        show(found.to_json() if json else "\n" * bool(number) + prediction_text(found, command))
    if refused:
        raise Exit(BAD_INPUT)


def refine(
    tree: shared.TreeFile,
    time: shared.Time = None,
    points: Annotated[int | None, Option(metavar="K", help="Equal steps up to --time.  [default: 6]")] = None,
    times: shared.TimeList = None,
    top: shared.Top = None,
    include: shared.Include = None,
    data: shared.Data = None,
    column: shared.Columns = None,
    changes: shared.Changes = None,
    method: Annotated[
        str, Option(metavar="NAME", help="The method to bias: constant, guided, scenario or excursions.")
    ] = "constant",
    checkpoint: shared.Checkpoint = None,
    max_seconds: shared.MaxSeconds = 60,
    seed: shared.Seed = 1,
    threads: shared.Threads = None,
    save: Annotated[Path | None, Option(metavar="FILE", help="Save the biasing, for `estimate --biasing`.")] = None,
    json: shared.Json = False,
    plot: shared.Plot = None,
) -> None:
    """Refine the biasing for one tree with an MLP and the cross-entropy method (extra: learn, but for excursions)."""
    if method != "excursions":
        require_extra("learn", "ftis refine")
    asked = shared.times_from(time, 6 if points is None and times is None else points, times)
    check_outputs(
        [tree, data, *(include or ()), checkpoint, checkpoint and checkpoint / "networks.ftis"], biasing=save, plot=plot
    )
    loaded = shared.load_tree(tree, include, top, shared.table_in(data, column), changes)
    with working():
        with loading():
            from ftis.learning import extra
            from ftis.report.learning import biasing_figure, biasing_text
        biasing = extra.refine(
            loaded, asked, method=method, checkpoint=checkpoint, max_seconds=max_seconds, seed=seed, threads=threads
        )
    show(biasing.to_json() if json else biasing_text(biasing))
    if save:
        biasing.save(save)
    if plot:
        shared.write_plot(biasing_figure(biasing), plot)

"""Many trees in one run, here or on a cluster. A bad tree is reported and the rest go on."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ftis.errors import InputError
from ftis.estimation.estimate import estimate
from ftis.estimation.result import Result
from ftis.formats import data_sheet_of, load
from ftis.formats.find import Source, find_trees
from ftis.interface.files import PathLike
from ftis.interface.keywords import checked_keywords
from ftis.learning.biasing import Biasing
from ftis.logic.diagram import DEFAULT_NODE_LIMIT
from ftis.methods.options import Multiplier, Options, Times, or_mission_length, steps_up_to
from ftis.model.tree import Tree
from ftis.runtime.progress import interruption, loading


@dataclass(frozen=True)
class Refusal:
    """In a batch, what stands in place of the result of a tree that could not be read or estimated."""

    tree: str
    error: str


@checked_keywords()
def estimate_batch(
    sources: Source | Iterable[Source],
    times: Times | None = None,
    *,
    points: int | None = None,
    top: str | None = None,
    data: Any = None,
    columns: Mapping[str, str] | None = None,
    changes: Mapping[str, float | str] | None = None,
    done: Iterable[Result] = (),
    rel_error: float = 0.01,
    max_seconds: float = 60.0,
    samples: int | None = None,
    method: str = "auto",
    measure: str = "unreliability",
    alpha: Multiplier | None = None,
    beta: Multiplier | None = None,
    biasing: PathLike | Biasing | None = None,
    learned: bool = True,
    checkpoint: PathLike | None = None,
    adapt: bool = True,
    refine: bool = False,
    check: bool = False,
    require: float | None = None,
    exact: bool = True,
    sil: bool = False,
    diagram_limit: int = DEFAULT_NODE_LIMIT,
    seed: int = 1,
    threads: int | None = None,
    scheduler: str | None = None,
) -> Iterator[Result | Refusal]:
    """A result for each tree, file, or file in a folder or pattern, in order and as it arrives.

    `top`, `data` and `columns` are as in `load`, and `changes` as in `Tree.changed`.
    `done` holds earlier results. One whose tree and options are unchanged is given again without any work. The other
    options are those of `estimate`.
    """
    settings, trees = Options.among(locals()), find_trees(sources)
    asked = partial(_times_of, None if times is None else steps_up_to(times, points), points)
    jobs = _jobs(
        trees,
        partial(_loaded, top=top, data=data_sheet_of(data, columns), changes=changes or {}),
        asked,
        settings,
        {result.key: result for result in done if result.key},
    )
    if settings.scheduler and len(trees) > 1:
        return _on_cluster(jobs, asked, settings)
    return (_answer(job, asked(job), vars(settings)) if isinstance(job, Tree) else job for job in jobs)


def _times_of(given: list[float] | None, points: int | None, tree: Tree) -> list[float]:
    return given or steps_up_to(or_mission_length(None, tree), points)


def _loaded(source: Source, top: str | None, data: Any, changes: Mapping[str, float | str]) -> Tree:
    if not isinstance(source, Tree):
        return load(source, top=top, data=data).changed(changes)
    if data is not None:
        from ftis.formats.tables.data import with_data

        source = with_data(source, data)
    return (source.with_top(top) if top else source).changed(changes)


def _jobs(
    sources: Sequence[Source],
    loaded: Callable[[Source], Tree],
    asked: Callable[[Tree], list[float]],
    settings: Options,
    done: Mapping[str, Result],
) -> Iterator[Tree | Result | Refusal]:
    names = [source.name if isinstance(source, Tree) else Path(source).name for source in sources]
    uses = Counter(names)
    for source, short_name in zip(sources, names, strict=True):
        if interruption.is_set():
            return
        name = short_name if uses[short_name] == 1 or isinstance(source, Tree) else str(source)
        try:
            times = asked(tree := loaded(source))
        except InputError as error:
            yield Refusal(name, str(error))
            continue
        if done and (result := done.get(settings.key(tree, times))):
            yield replace(result, tree=name)
        else:
            yield tree if tree.name == name else replace(tree, name=name)


def _answer(tree: Tree, times: list[float], options: Mapping[str, Any]) -> Result | Refusal:
    try:
        result = estimate(tree, times, **options)
        return result if interruption.is_set() else replace(result, key=Options(**options).key(tree, times))
    except InputError as error:
        return Refusal(tree.name, str(error))


def _on_cluster(
    jobs: Iterator[Tree | Result | Refusal], asked: Callable[[Tree], list[float]], settings: Options
) -> Iterator[Result | Refusal]:
    """Each tree goes to one worker. Only a few are under way at a time, which keeps memory flat. Among those the
    longest start first, so that none is left to run alone at the end."""
    with loading():
        from ftis.learning.guided.inference import predicted_seconds
        from ftis.runtime import cluster
    options = vars(settings) | {"scheduler": None, "threads": 1}
    files = cluster.pack_files(options, ("checkpoint", "biasing"))
    with cluster.connect(str(settings.scheduler), settings.threads) as client:
        waiting: deque[Callable[[], Any]] = deque()
        ahead = 4 * cluster.capacity(client)
        for job in jobs:
            if isinstance(job, Tree):
                times = asked(job)
                seconds = predicted_seconds(job, max(times), settings) if settings.learned else 0.0
                waiting.append(cluster.submit(client, _answer_remotely, job, times, options, files, priority=seconds))
            else:
                waiting.append(lambda known=job: known)  # type: ignore[misc]
            if len(waiting) > ahead and (answer := waiting.popleft()()):
                yield answer
        yield from filter(None, (fetch() for fetch in waiting))


def _answer_remotely(
    tree: Tree, times: list[float], options: dict[str, Any], files: dict[str, bytes]
) -> Result | Refusal:
    from ftis.runtime.cluster import unpacked_files

    with unpacked_files(files) as paths:
        return _answer(tree, times, options | paths)

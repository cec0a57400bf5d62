"""ftis compare and ftis sweep"""

from pathlib import Path
from typing import Annotated, Any

from click.exceptions import Exit

from ftis.cli import options as shared
from ftis.cli.commands import Argument, Option
from ftis.cli.outputs import check_outputs
from ftis.cli.terminal import IMPRECISE, NOT_MET, UNDECIDED, show, working
from ftis.errors import InputError, require_number
from ftis.interface.files import csv_text, write_atomically
from ftis.runtime.progress import loading

_OPTIONS = ("measure", "require", "rel_error", "max_seconds", "method", "exact", "sil", "seed", "threads")
EVEN_SPAN = 10  # a wider range is stepped through geometrically


def _csv_row(row: dict[str, Any]) -> dict[str, Any]:
    """Newer columns stand last, so that the earlier ones keep their places."""
    cells: dict[str, Any] = {key: " / ".join(cell) if isinstance(cell, list) else cell for key, cell in row.items()}
    later = {"supported": cells.pop("supported"), **cells.pop("across", {})}
    return cells | later


def _values_in(parameter: str, text: str, steps: int) -> list[str]:
    from ftis.analysis.designs import MOST_DESIGNS, parameter_values
    from ftis.model.changes import takes_whole_numbers

    if ".." not in text:
        return text.split(",")
    require_number("--steps", steps, 2, MOST_DESIGNS)
    ends, unit = parameter_values(parameter, text.split("..", 1))
    (low, high), shares = sorted(ends), [step / (steps - 1) for step in range(steps)]
    if takes_whole_numbers(parameter):
        return [str(round(low + (high - low) * share)) for share in shares]
    is_wide = 0 < EVEN_SPAN * low < high
    form = {"x": "x{:.12g}", "h": "{:.12g}h", "1/h": "{:.12g}/h"}.get(unit or "", "{:.12g}")
    return [form.format(low * (high / low) ** share if is_wide else low + (high - low) * share) for share in shares]


def _finish(study: Any, json: bool, csv: Path | None, plot: Path | None) -> None:
    from ftis.report.designs import study_figure, study_text

    show(study.to_json() if json else study_text(study))
    if csv:
        flat = [_csv_row(row) for row in study.rows]
        write_atomically(csv, csv_text([list(flat[0]), *(list(row.values()) for row in flat)]))
    if plot:
        shared.write_plot(study_figure(study), plot)
    if study.require and "met" not in (verdicts := {row["verdict"] for row in study.rows}):
        raise Exit(UNDECIDED if "undecided" in verdicts else NOT_MET)
    raise Exit(0 if study.converged else IMPRECISE)


def compare(
    trees: Annotated[list[Path], Argument(metavar="TREE...", help="The designs; the first is the baseline.")],
    time: shared.MissionTime = None,
    what_if: Annotated[
        list[str] | None,
        Option(metavar="CHANGES", help="One more design: the baseline with changes as in --set, with commas between."),
    ] = None,
    top: shared.Top = None,
    data: shared.Data = None,
    column: shared.Columns = None,
    changes: shared.Changes = None,
    measure: shared.Measure = "unreliability",
    require: shared.Require = None,
    rel_error: shared.RelError = 0.01,
    max_seconds: shared.MaxSeconds = 60,
    method: shared.Method = "auto",
    exact: shared.Exact = True,
    sil: shared.Sil = False,
    seed: shared.Seed = 1,
    threads: shared.Threads = None,
    json: shared.Json = False,
    csv: shared.Csv = None,
    plot: shared.Plot = None,
    report: shared.Report = None,
) -> None:
    """Set designs against a baseline, with each ratio's interval and a ranking."""
    options = {name: value for name, value in locals().items() if name in _OPTIONS}
    check_outputs([*trees, data], csv=csv, plot=plot, report=report)
    with working():
        with loading():
            from ftis.analysis import designs
        stems = [path.stem for path in trees]
        loaded = {
            stem if stems.count(stem) == 1 else str(path): shared.load_tree(
                path, None, top, shared.table_in(data, column), changes
            )
            for stem, path in zip(stems, trees, strict=True)
        }
        baseline = next(iter(loaded.values()))
        loaded |= {text: baseline.changed(shared.changes_in(text.split(","))) for text in what_if or ()}
        if len(loaded) < 2:
            raise InputError("give a second tree, or a variant of this one with --what-if Pump.lambda=x2")
        study = designs.compare(loaded, time, **options)
        shared.write_report(report, baseline, study)
    _finish(study, json, csv, plot)


def sweep(
    tree: shared.TreeFile,
    vary: Annotated[
        list[str],
        Option(
            metavar="NAME.ATTRIBUTE=VALUES",
            help="A range, as in Proof.every=1y..5y, or a list, as in Pump*.lambda=x1,x2,x5. Repeat it for a grid.",
        ),
    ],
    time: shared.MissionTime = None,
    steps: Annotated[int, Option(metavar="N", help="The values in a range.")] = 9,
    top: shared.Top = None,
    include: shared.Include = None,
    data: shared.Data = None,
    column: shared.Columns = None,
    changes: shared.Changes = None,
    measure: shared.Measure = "unreliability",
    require: shared.Require = None,
    rel_error: shared.RelError = 0.01,
    max_seconds: shared.MaxSeconds = 60,
    method: shared.Method = "auto",
    exact: shared.Exact = True,
    sil: shared.Sil = False,
    seed: shared.Seed = 1,
    threads: shared.Threads = None,
    json: shared.Json = False,
    csv: shared.Csv = None,
    plot: shared.Plot = None,
    biasing: shared.Biasing = None,
    report: shared.Report = None,
) -> None:
    """Give a measure against one parameter or several. With --require, find the value up to which it is met."""
    options = {name: value for name, value in locals().items() if name in _OPTIONS}
    check_outputs([tree, data, biasing, *(include or ())], csv=csv, plot=plot, report=report)
    with working():
        with loading():
            from ftis.analysis import designs
        (parameter, values), *others = (
            (name, _values_in(name, text, steps)) for name, text in shared.changes_in(vary).items()
        )
        loaded = shared.load_tree(tree, include, top, shared.table_in(data, column), changes)
        study = designs.sweep(loaded, time, parameter, values, across=dict(others), biasing=biasing, **options)
        shared.write_report(report, loaded, study)
    _finish(study, json, csv, plot)

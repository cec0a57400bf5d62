"""The HTML report: one file that needs no network and runs no script. Notebooks show parts of it."""

import base64
import hashlib
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2

from ftis.analysis.analysis import Analysis, analyze
from ftis.analysis.dependence import bounds
from ftis.core.files import PathLike, check_writable, read_bytes, write_atomically
from ftis.core.keywords import checked_keywords
from ftis.errors import InputError
from ftis.estimation.result import Result
from ftis.formats.native import fingerprint
from ftis.pipeline.batch import Refusal
from ftis.report.analysis import Section, analysis_sections, bounds_sections, omissions
from ftis.report.plots import curve_figure, figure_bytes
from ftis.report.text import MEANINGS, check_table, check_verdict, curve_table, method_line, number
from ftis.report.tree_svg import COLOURS, draw_tree
from ftis.tree.elements import Gate, describe
from ftis.tree.model import Tree, dynamic_elements, relevant_part, require_tree
from ftis.version import __version__

# What fits a page or a cell; more curves than the last figure are smaller as a bitmap.
SHOWN_ROWS, MOST_TIMES, NOTEBOOK_SHEETS, MOST_VECTOR_CURVES = 10, 60, 6, 30
# The report should not take much longer than the estimate.
ANALYSIS_SECONDS, BOUNDS_SECONDS = 12.0, 20.0
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("ftis.report"), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
)


_TEMPLATES.globals["check_verdict"] = check_verdict


def _picture(results: Sequence[Result]) -> str:
    format, kind = ("svg", "svg+xml") if len(results) <= MOST_VECTOR_CURVES else ("png", "png")
    return f"data:image/{kind};base64,{base64.b64encode(figure_bytes(curve_figure(results), format)).decode()}"


def answer_sentence(result: Result) -> str:
    last = result.times.index(max(result.times))
    value, low, high = result.probability[last], result.ci_low[last], result.ci_high[last]
    subject = f"At t = {result.times[last]:g}, {MEANINGS[result.measure].format(result.top)}"
    if low == high:
        return f"{subject} is exactly {number(value, 7)}."
    if not value:
        return f"{subject} is at most {number(high)}; no run failed."
    return (
        f"{subject} is {'' if result.converged else 'roughly '}{number(value)}, "
        f"with a 95% interval from {number(low)} to {number(high)}."
    )


def _curve_section(result: Result) -> Section:
    header, rows = curve_table(result)
    diagnostics = (("effective samples", result.effective_samples, ",.0f"), ("tail shape", result.tail_shape, ".2f"))
    for name, values, style in diagnostics:
        if any(value is not None for value in values):
            header = (*header, name)
            for row, value in zip(rows, values, strict=True):
                row.append("-" if value is None else format(value, style))
    step = -(-len(rows) // MOST_TIMES)
    return Section("The curve" + f", at one time in {step}" * (step > 1), tuple(header), rows[::-step][::-1], ())


def _biasing_sections(result: Result) -> list[Section]:
    horizons = [row for row in result.details.get("horizons", ()) if "biasing" in row]
    rows = [[f"{row['time']:g}", f"{row['samples']:,}", row["biasing"]] for row in horizons[-MOST_TIMES:]]
    sections = [Section("The biasing used", ("horizon", "samples", "source"), rows, (2,))] if rows else []
    if "alpha" in result.details:
        factors = [result.details[key] for key in ("alpha", "beta")]
        names = next((list(factor) for factor in factors if isinstance(factor, Mapping)), ["all events"])
        pairs = {
            name: [factor[name] if isinstance(factor, Mapping) else factor for factor in factors] for name in names
        }
        rows = [
            [name, *(number(value, 3) for value in pairs[name])]
            for name in sorted(names, key=lambda name: -pairs[name][0] / pairs[name][1])
        ]
        sections.append(
            Section(
                f"The events pushed hardest at the last horizon{', on top of the guide' * (result.method == 'guided')}",
                ("event", "α, on failure", "β, on repair"),
                rows[:SHOWN_ROWS],
            )
        )
    return sections


def _colouring(analysis: Analysis | None) -> tuple[dict[str, float], str]:
    rows = (
        [row for row in analysis.sensitivities["rows"] if row["rate"] == "failure"]
        if analysis and analysis.sensitivities
        else []
    )
    if analysis and analysis.importance and len(rows) < len(analysis.importance["rows"]):
        return {
            row["event"]: row["criticality"] for row in analysis.importance["rows"]
        }, "criticality for the unavailability"
    # What is within its own noise stays white.
    values = {row["event"]: row["value"] for row in rows if abs(row["value"]) > 3 * row["std_error"]}
    return values, "sensitivity of the unreliability to the failure rate" if rows else ""


def _explanations(tree: Tree, result: Result, threads: int | None) -> tuple[Analysis | None, list[Section], list[str]]:
    analysis, sections, notes, time = None, [], [], max(result.times)
    try:
        analysis = analyze(
            tree, time, listed=SHOWN_ROWS, max_seconds=ANALYSIS_SECONDS, seed=result.seed, threads=threads
        )
        if result.measure in analysis.measures:  # the page gives it once, as the result
            del analysis.measures[result.measure]
        sections, notes = analysis_sections(analysis, SHOWN_ROWS), omissions(analysis)
    except InputError as error:
        notes.append(f"the causes: {error}")
    try:
        sections += bounds_sections(bounds(tree, time, max_seconds=BOUNDS_SECONDS))
    except InputError as error:
        notes.append(f"bounds under unknown dependence: {error}")
    return analysis, sections, notes


def _hashes(tree: Tree) -> dict[str, str]:
    has_file = tree.origin is not None and Path(tree.origin.file).is_file()
    of_file = (
        {"SHA-256 of the file": hashlib.sha256(read_bytes(tree.origin.file)).hexdigest()}
        if tree.origin and has_file
        else {}
    )
    return of_file | {"fingerprint of the tree": fingerprint(tree)}


def _other_elements(tree: Tree) -> list[Section]:
    others = [element for element in dynamic_elements(tree) if not isinstance(element, Gate)]
    rows = [
        [
            describe(element),
            str(getattr(element, "order", getattr(element, "probability", ""))),
            ", ".join(element.inputs),
        ]
        for element in others[:200]
    ]
    return (
        [
            Section(
                "Dependencies (trigger first), restrictions and crews",
                ("element", "order or probability", "acts on"),
                rows,
                (0, 1, 2),
            )
        ]
        if rows
        else []
    )


@checked_keywords()
def write_report(path: PathLike, tree: Tree, result: Result, *, command: str = "", threads: int | None = None) -> None:
    """Write the report on a result, with the causes at its last time. `command` says how to repeat it."""
    require_tree(tree)
    check_writable(path)
    analysis, explanations, notes = _explanations(tree, result, threads)
    importance, coloured_by = _colouring(analysis)
    checked = (
        [Section("The cross-check", *check_table(result), ())]
        if result.check and "false_alarm_rate" in result.check
        else []
    )
    times = ",".join(f"{time:.12g}" for time in result.times)
    command = command or shlex.join(
        [
            "ftis",
            "estimate",
            result.tree,
            "--top",
            result.top,
            "--times",
            times,
            "--measure",
            result.measure,
            "--seed",
            str(result.seed),
        ]
    )
    page = _TEMPLATES.get_template("report.html").render(
        title=result.tree,
        result=result,
        sentence=answer_sentence(result),
        picture=_picture([result]),
        curve=_curve_section(result),
        explanations=explanations,
        notes=notes,
        drawing=draw_tree(tree, importance),
        colours=COLOURS,
        coloured_by=coloured_by,
        others=_other_elements(relevant_part(tree)),
        method=method_line(result),
        diagnostics=[*checked, *_biasing_sections(result)],
        facts={**_hashes(tree), "ftis": __version__, "seed": result.seed, "command": command},
    )
    write_atomically(path, page)


def write_overview(path: PathLike, outcomes: Sequence[Result | Refusal], command: str) -> None:
    results, rows = [outcome for outcome in outcomes if isinstance(outcome, Result)], []
    for result in results:
        _, *cells = curve_table(result)[1][result.times.index(max(result.times))]
        states = ["converged" if result.converged else "NOT CONVERGED"]
        states += [
            f"{name}: {part['verdict']}"
            for name, part in (("check", result.check), ("requirement", result.requirement))
            if part
        ]
        rows.append([result.tree, *cells, result.method, ", ".join(states)])
    remarks = [
        [outcome.tree, text]
        for outcome in outcomes
        for text in (outcome.warnings if isinstance(outcome, Result) else [f"refused: {outcome.error}"])
    ]
    first = results[0]
    header = ("tree", f"{first.measure} at t = {max(first.times):g}", "95% interval", "error", "method", "state")
    page = _TEMPLATES.get_template("overview.html").render(
        title=f"{len(outcomes)} trees",
        sentence=(
            f"{sum(result.converged for result in results)} of {len(outcomes)} trees converged, "
            f"and {len(outcomes) - len(results)} could not be estimated."
        ),
        picture=_picture(results),
        sections=[
            Section("Results", header, rows, (0, 4, 5)),
            *[Section("Errors and warnings", ("tree", "message"), remarks, (0, 1))] * bool(remarks),
        ],
        facts={"ftis": __version__, "seed": first.seed, "command": command},
    )
    write_atomically(path, page)


def _result_html(result: Result) -> str:
    parts: Any = _TEMPLATES.get_template("parts.html").module
    return str(parts.summary(result, answer_sentence(result), _picture([result])) + parts.table(_curve_section(result)))


def _tree_html(tree: Tree) -> str:
    parts: Any = _TEMPLATES.get_template("parts.html").module
    return str(parts.sheets(draw_tree(tree, {}, NOTEBOOK_SHEETS)))


def _analysis_html(analysis: Analysis) -> str:
    parts: Any = _TEMPLATES.get_template("parts.html").module
    return "".join([*map(parts.table, analysis_sections(analysis, SHOWN_ROWS)), parts.left_out(omissions(analysis))])


def notebook_html(shown: Tree | Result | Analysis) -> str:
    if isinstance(shown, Tree):
        return _tree_html(shown)
    return _result_html(shown) if isinstance(shown, Result) else _analysis_html(shown)

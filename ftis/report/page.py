"""The HTML report: one file that needs no network and runs no script."""

import base64
import hashlib
import re
import shlex
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from ftis.analysis.analysis import Analysis, analysis_of, name_in_analysis
from ftis.analysis.dependence import bounds
from ftis.analysis.gate_values import gate_values
from ftis.analysis.improvements import improvements
from ftis.analysis.scenario_causes import settled_scenarios
from ftis.errors import InputError, attempt, require_number
from ftis.estimation.batch import Refusal
from ftis.estimation.estimate import estimate_of
from ftis.estimation.result import Result
from ftis.estimation.solving import method_after
from ftis.formats.native import fingerprint
from ftis.interface.files import PathLike, check_writable, read_bytes, write_atomically
from ftis.interface.keywords import checked_keywords
from ftis.methods.excursions.carrying import carrying_network
from ftis.methods.options import Options, steps_up_to
from ftis.methods.problem import Problem
from ftis.methods.scenario.pairs import Pairs
from ftis.model.elements import CommonCause, Dependency
from ftis.model.measures import MEASURES
from ftis.model.tree import Tree, relevant_part, require_tree
from ftis.report.analysis import analysis_sections, bounds_sections, omissions
from ftis.report.drawing.svg import draw_tree
from ftis.report.drawing.symbols import COLOURS
from ftis.report.inputs import assumptions, input_sections
from ftis.report.plots import curve_figure, figure_bytes
from ftis.report.sections import Section
from ftis.report.summary import change_sentences, main_causes, margin_sentence, risk_sentence
from ftis.report.text import (
    MEANINGS,
    bounds_text,
    check_table,
    check_verdict,
    context_sentences,
    curve_table,
    has_sil,
    method_line,
    number,
    symbol_of,
    time_text,
)
from ftis.report.way_down import way_down_figure
from ftis.runtime.runner import Runner
from ftis.version import __version__

# What fits a page or a cell; more curves than the last figure are smaller as a bitmap.
SHOWN_ROWS, MOST_TIMES, MOST_VECTOR_CURVES = 10, 60, 30
# The report should not take much longer than the estimate.
ANALYSIS_SECONDS, BOUNDS_SECONDS, CURVE_SECONDS, GATE_SECONDS, CHANGE_SECONDS = 20.0, 20.0, 8.0, 2.0, 4.0
FURTHER_ERROR = 0.03  # of the further measures, the sensitivities and the changes
# On those errors, for excursions. Their runs are dear, and where a queue builds up, every change has a large effect.
ROUGHNESS = 4.0
CURVE_POINTS, CURVE_ERROR = 30, 0.04  # a smooth line
TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("ftis.report"), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
)


TEMPLATES.globals["check_verdict"] = check_verdict


def data_address(figure: Any, is_vector: bool = True) -> str:
    format, kind = ("svg", "svg+xml") if is_vector else ("png", "png")
    return f"data:image/{kind};base64,{base64.b64encode(figure_bytes(figure, format)).decode()}"


def picture(results: Sequence[Result], marked: Result | None = None) -> str:
    return data_address(curve_figure(results, marked), len(results) <= MOST_VECTOR_CURVES)


def _unbroken(text: str) -> Markup:
    """A browser would break 6.5e-04 after its minus sign, and leave 6.5 for the eye."""
    parts = re.split(r"(\d[\d.]*e-\d+)", str(text))
    return Markup().join(
        Markup('<span class="figure">{}</span>').format(part) if index % 2 else part for index, part in enumerate(parts)
    )


TEMPLATES.filters["unbroken"] = _unbroken


def answer_sentence(result: Result) -> str:
    last = result.times.index(max(result.times))
    value, low, high = result.probability[last], result.ci_low[last], result.ci_high[last]
    subject = (
        f"For t = {time_text(result.times[last], result.time_unit)}, {MEANINGS[result.measure].format(result.top)}"
    )
    unit = " per hour" * bool(result.time_unit and "frequency" in result.measure)
    if low == high:
        return f"{subject} is exactly {number(value, 7)}{unit}."
    if not (value and result.supported[last]):
        known = bounds_text(low, high, result.measure).replace("no bound", "")
        cause = "the runs support no estimate" if value else "no run failed"
        return f"{subject} is unknown, as {cause}." + f" It is {known}{unit}." * bool(known)
    return (
        f"{subject} is {'' if result.converged else 'roughly '}{number(value)}{unit}, "
        f"with a 95% interval from {number(low)} to {number(high)}."
    )


def _error_for(result: Result, error: float) -> float:
    return error * (ROUGHNESS if result.method == "excursions" else 1)


def _full_curve(tree: Tree, result: Result, threads: int | None) -> Result:
    """For the picture, where few times were asked."""
    if len(set(result.times)) >= CURVE_POINTS / 2 or "teeth" in result.details or not max(result.times):
        return result
    last, is_learned = result.times.index(time := max(result.times)), result.method == "excursions"
    settings = Options(
        rel_error=_error_for(result, CURVE_ERROR),
        measure=result.measure,
        seed=result.seed,
        learned=is_learned,
        sil=has_sil(result),
    )
    # A frequency or an unavailability at one time says nothing of the ways to fail at another.
    known = result.probability[last] * result.supported[last] * MEASURES[result.measure].is_cumulative
    with suppress(InputError):
        problem = Problem(tree, np.array([time]), measure=MEASURES[result.measure])
        settings = replace(settings, method=method_after(result.method, problem))
        curve = estimate_of(tree, steps_up_to(time, CURVE_POINTS), settings, Runner(CURVE_SECONDS, threads), known)
        if all(curve.supported):  # the picture shows how wide the intervals are
            return replace(curve, tree=result.tree, requirement=result.requirement, time_unit=result.time_unit)
    return result


def _evenness_sections(result: Result) -> list[Section]:
    if not any(result.effective_samples):
        return []
    rows = [
        [f"{time:.8g}", "-" if runs is None else f"{runs:,.0f}", "-" if tail is None else f"{tail:.2f}"]
        for time, runs, tail in zip(result.times, result.effective_samples, result.tail_shape, strict=True)
    ]
    header = ("t", "runs that count in full", "weight of the rarest runs (over 0.7 is doubtful)")
    return [Section("How even the simulated runs were", header, rows[-MOST_TIMES:], ())]


def curve_section(result: Result) -> Section:
    header, rows = curve_table(result)
    step = -(-len(rows) // MOST_TIMES)
    return Section("The times asked" + f", at one time in {step}" * (step > 1), tuple(header), rows[::-step][::-1], ())


def _biasing_sections(result: Result, shown: int) -> list[Section]:
    horizons = [row for row in result.details.get("horizons", ()) if "biasing" in row]
    rows = [[f"{row['time']:g}", f"{row['samples']:,}", row["biasing"]] for row in horizons[-MOST_TIMES:]]
    sections = (
        [
            Section(
                "The biasing used" + f", at the last {MOST_TIMES} horizons" * (len(horizons) > MOST_TIMES),
                ("horizon", "samples", "source"),
                rows,
                (2,),
            )
        ]
        if rows
        else []
    )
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
                f"The {min(shown, len(rows))} events pushed hardest at the last horizon"
                + ", on top of the guide" * (result.method == "guided"),
                ("event", "α, on failure", "β, on repair"),
                rows[:shown],
            )
        )
    return sections


def _colouring(tree: Tree, analysis: Analysis | None) -> tuple[dict[str, float], str]:
    rows = (
        [row for row in analysis.sensitivities["rows"] if row["rate"] in ("failure", "start", "probability")]
        if analysis and analysis.sensitivities
        else []
    )
    if analysis and analysis.involvement and not analysis.importance:
        shares = {row["event"]: row["share"] for row in analysis.involvement["rows"]}
        return shares, "share of the unreliability in which the event takes part"
    if analysis and analysis.importance and (analysis.intervals or len(rows) < len(analysis.importance["rows"])):
        return {
            row["event"]: row["criticality"] for row in analysis.importance["rows"]
        }, f"criticality for the {analysis.importance['measure'].replace('-', ' ')}"
    # What is within its own noise stays white.
    values: dict[str, float] = defaultdict(float)
    for row in rows:
        device = row["event"] if row["event"] in tree else row["event"].rpartition(" (")[0]
        is_dependency = device in tree and isinstance(tree[device], Dependency)
        for name in getattr(tree[device], "dependents", ()) if is_dependency else [device]:
            values[name] += 0.0 if row["is_noise"] else row["value"]
    return values, "sensitivity of the unreliability to the event's failures, in use and on demand" if rows else ""


def _explanations(
    tree: Tree, result: Result, threads: int | None, shown: int
) -> tuple[Analysis | None, list[Section], list[str]]:
    analysis, sections, notes, time = None, [], [], max(result.times)
    try:
        settings = Options(
            rel_error=_error_for(result, FURTHER_ERROR),
            max_seconds=ANALYSIS_SECONDS,
            seed=result.seed,
            threads=threads,
            sil=has_sil(result),
        )
        analysis = analysis_of(tree, time, settings, shown, known=result)
        # The page gives it once, as the result.
        analysis.measures.pop(name_in_analysis(result.measure), None)
        sections, notes = analysis_sections(replace(analysis, time_unit=result.time_unit), shown), omissions(analysis)
        notes += [text for text in analysis.warnings if "sensitivities" in text]
    except InputError as error:
        notes.append(f"the causes: {error}")
    try:
        sections += bounds_sections(bounds(tree, time, max_seconds=BOUNDS_SECONDS), shown)
    except InputError as error:
        notes.append(f"bounds under unknown dependence: {error}")
    return analysis, sections, notes


def _changes(tree: Tree, result: Result, weights: Mapping[str, float], threads: int | None) -> tuple[list[Any], int]:
    last = result.times.index(time := max(result.times))
    if not (time and result.probability[last] and result.supported[last]):
        return [], 0
    settings = Options(
        rel_error=_error_for(result, FURTHER_ERROR),
        seed=result.seed,
        exact=result.method == "exact",
        learned=result.method != "scenario",
    )
    runner = Runner(CHANGE_SECONDS * (3 if result.method == "excursions" else 1), threads)
    try:
        problem = Problem(tree, np.array([time]), measure=MEASURES[result.measure])
        value = result.probability[last]
        is_paired = result.method == "scenario"
        scenarios = attempt(lambda: settled_scenarios(problem, value, result.seed, runner)) if is_paired else None
        return improvements(tree, problem, value, weights, settings, runner, Pairs(scenarios) if scenarios else None)
    except InputError:
        return [], 0


def file_facts(tree: Tree) -> dict[str, str]:
    has_file = tree.origin is not None and Path(tree.origin.file).is_file()
    of_file = (
        {"SHA-256 of the file": hashlib.sha256(read_bytes(tree.origin.file)).hexdigest()}
        if tree.origin and has_file
        else {}
    )
    tables = {element.origin.file.partition(", sheet ")[0] for element in tree.events if element.origin}
    for file in sorted(tables - {tree.origin and tree.origin.file}):
        if Path(file).is_file():
            of_file[f"SHA-256 of {Path(file).name}"] = hashlib.sha256(read_bytes(file)).hexdigest()
    return of_file | {"fingerprint of the tree": fingerprint(tree)}


def _gate_texts(tree: Tree, result: Result, threads: int | None) -> dict[str, str]:
    time = max(result.times)
    found = (
        gate_values(tree, MEASURES[result.measure], time, result.seed, Runner(GATE_SECONDS, threads)) if time else {}
    )
    values = {name: point.value for name, point in found.items()}
    if result.supported[last := result.times.index(time)]:
        values[tree.top] = result.probability[last]
    return {name: f"{value:.2g}" if value > 0.01 or not value else f"{value:.1e}" for name, value in values.items()}


@checked_keywords()
@carrying_network()
def write_report(
    path: PathLike,
    tree: Tree,
    result: Any,
    *,
    command: str = "",
    threads: int | None = None,
    title: str = "",
    author: str = "",
    date: str = "",
    rows: int = SHOWN_ROWS,
) -> None:
    """Write the report on a result, with its inputs, and the causes at its last time. `command` says how to repeat it,
    and `rows` is the length of each ranking. It also takes what `monitor`, `optimize`, `sweep` and `compare` give."""
    require_tree(tree)
    require_number("the number of rows", rows, 1, 100_000, whole=True)
    check_writable(path)
    if not isinstance(result, Result):
        from ftis.report.study_page import study_page

        return write_atomically(path, study_page(tree, result, title or tree.name, [author, date], command))
    analysis, explanations, notes = _explanations(tree, result, threads, rows)
    importance, coloured_by = _colouring(tree, analysis)
    causes, causes_remark = main_causes(tree, result, analysis) if analysis else ([], "")
    changes, tried = _changes(tree, result, importance, threads)
    for cause in (item for item in tree.elements if isinstance(item, CommonCause)):  # it has no box of its own
        shared = importance.get(cause.name, 0.0)
        importance |= {name: importance.get(name, 0.0) + shared for name in cause.members}
    values, curve, has_hours = (
        _gate_texts(tree, result, threads),
        _full_curve(tree, result, threads),
        bool(result.time_unit),
    )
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
    page = TEMPLATES.get_template("report.html").render(
        title=title or result.tree,
        byline=[result.tree * bool(title), author, date],
        context=[text[0].upper() + text[1:] for text in context_sentences(result)],
        inputs=input_sections(relevant_part(tree), has_hours),
        assumptions=list(assumptions(relevant_part(tree), has_hours)),
        symbol=symbol_of(result.measure, has_sil(result)),
        gates_without_value=len(relevant_part(tree).gates) - len(values),
        result=result,
        risk=risk_sentence(result),
        margin=margin_sentence(result),
        causes=causes,
        causes_remark=causes_remark,
        changes=change_sentences(changes),
        tried=tried,
        sentence=answer_sentence(result),
        picture=picture([curve], None if curve is result else result),
        curve=curve_section(result),
        explanations=explanations,
        way_down=data_address(way_down_figure(analysis)) if analysis and analysis.way_down else "",
        notes=notes,
        drawing=draw_tree(tree, importance, values=values),
        colours=COLOURS,
        coloured_by=coloured_by,
        method=method_line(result),
        diagnostics=[*checked, *_evenness_sections(result), *_biasing_sections(result, rows)],
        facts={**file_facts(tree), "ftis": __version__, "seed": result.seed, "command": command},
    )
    write_atomically(path, page)


def write_overview(
    path: PathLike, outcomes: Sequence[Result | Refusal], command: str, heading: Mapping[str, str]
) -> None:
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
    page = TEMPLATES.get_template("overview.html").render(
        title=heading["title"] or f"{len(outcomes)} trees",
        byline=[heading["author"], heading["date"]],
        sentence=(
            f"{sum(result.converged for result in results)} of {len(outcomes)} trees converged, "
            f"and {len(outcomes) - len(results)} could not be estimated."
        ),
        picture=picture(results),
        sections=[
            Section("Results", header, rows, (0, 4, 5)),
            *[Section("Errors and warnings", ("tree", "message"), remarks, (0, 1))] * bool(remarks),
        ],
        facts={"ftis": __version__, "seed": first.seed, "command": command},
    )
    write_atomically(path, page)

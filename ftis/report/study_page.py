"""The HTML report on the present risk, a search for a design, a sweep or a comparison."""

from typing import Any

from ftis.analysis.designs import Comparison, Sweep
from ftis.decisions.monitor import Monitor
from ftis.decisions.optimize import Optimum
from ftis.errors import InputError, listing
from ftis.model.tree import Tree, relevant_part
from ftis.report import monitor, optimize
from ftis.report.designs import study_parts
from ftis.report.inputs import assumptions, input_sections
from ftis.report.page import TEMPLATES, data_address, file_facts
from ftis.report.sections import Parts
from ftis.report.summary import odds, span_in_words
from ftis.report.text import number
from ftis.version import __version__


def _value(value: float, measure: str) -> str:
    return odds(value) if measure.endswith(("unreliability", "unavailability")) else number(value, 2)


def _of_monitor(found: Monitor) -> list[str]:
    if not found.supported:
        return [f'The risk of "{found.top}" could not be worked out.']
    span = span_in_words(found.time, found.time_unit)
    lines = [f'As things stand, the chance of "{found.top}" within {span} is {odds(found.probability)}.']
    if found.repairs:
        lines.append(
            f"With nothing down or out it is {odds(found.baseline)}. Bring back {found.repairs[0]['name']} first."
        )
    kept = listing([row["name"] for row in found.keep_in])
    return [
        *lines,
        *map(_sentence, monitor.verdict_lines(found)),
        *[f"Do not take out any of these: {kept}."] * bool(kept),
    ]


def _of_optimum(found: Optimum) -> list[str]:
    if not (best := found.best):
        return ["No design was found that will do."]
    which = "cheapest design that meets the requirement" if found.require else "best design within the budget"
    span, choices = span_in_words(found.time, found.time_unit), "; ".join(map(": ".join, best["choices"].items()))
    value = f"Its {found.measure.replace('-', ' ')} over {span} is {_value(best['probability'], found.measure)}."
    return [f"The {which} costs {best['cost']:,.10g}.", f"{choices}.", value]


def _of_study(study: Comparison | Sweep) -> list[str]:
    known = [row["probability"] for row in study.rows if row.get("supported", True)]
    what = f"With {study.parameter}" if isinstance(study, Sweep) else "Among these designs"
    measure = f"the {study.measure.replace('-', ' ')} over {span_in_words(study.time, study.time_unit)}"
    if not known:
        return [f"{what}, {measure} could not be worked out."]
    return [
        f"{what}, {measure} ranges from {_value(min(known), study.measure)} to {_value(max(known), study.measure)}."
    ]


def _sentence(text: str) -> str:
    return text[0].upper() + text[1:] + "." * (not text.endswith("."))


def _contents(found: Any) -> tuple[list[str], Parts]:
    if isinstance(found, Monitor):
        sections, lines = monitor.parts_of(found)
        return _of_monitor(found), (sections, lines[len(monitor.verdict_lines(found)) :])
    if isinstance(found, Optimum):
        return _of_optimum(found), optimize.parts_of(found)
    if not isinstance(found, Comparison | Sweep):
        raise InputError(f"there is no report on a {type(found).__name__}")
    section, notes = study_parts(found)
    answers = [text for text in notes if not text.startswith("warning")]
    return [*_of_study(found), *map(_sentence, answers)], ([section], notes[len(answers) :])


def study_page(tree: Tree, found: Any, title: str, byline: list[str], command: str) -> str:
    headlines, (sections, remarks) = _contents(found)
    used, has_hours = relevant_part(getattr(found, "_tree", None) or tree), bool(found.time_unit)
    return TEMPLATES.get_template("study.html").render(
        title=title,
        byline=byline,
        headlines=headlines,
        is_doubtful=not (found.complete if isinstance(found, Optimum) else found.converged),
        remarks=list(map(_sentence, remarks)),
        picture=data_address(found.plot()),
        sections=sections,
        inputs=input_sections(used, has_hours),
        assumptions=list(assumptions(used, has_hours)),
        facts={**file_facts(tree), "ftis": __version__} | ({"command": command} if command else {}),
    )

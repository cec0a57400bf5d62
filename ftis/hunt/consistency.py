"""Checks that need no known answer: restatements and commands must agree with `estimate`, and attributes must act."""

import math
import random
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import ftis
from ftis.errors import InputError
from ftis.estimation.result import Result
from ftis.hunt.restatements import RESTATEMENTS
from ftis.model.lowering import SIMPLIFICATIONS, lowered
from ftis.model.measures import MEASURES
from ftis.model.tree import Tree
from ftis.model.warnings import model_warnings

SIGMAS, ROUNDING = 5.5, 1e-4  # the second covers what a chain or a grid may leave open
QUICK: dict[str, Any] = {"rel_error": 0.03, "max_seconds": 0.5, "threads": 1}
# For each attribute, a value that no family draws.
ATTRIBUTES = {"dormancy": 0.123, "start": 0.123, "age": 123.0, "restoration": 0.123, "repair_rate": 0.123}
ATTRIBUTES |= {"stress": 1.23, "dc": 0.123}
_IN_ANALYSIS = {"frequency": "failure_frequency", "mean-frequency": "mean_failure_frequency"}


class Question(NamedTuple):
    tree: Tree
    time: float
    measure: str
    answer: Result

    def differs(self, value: float, error: float) -> str:
        """Empty if they agree."""
        own, own_error = self.answer.probability[0], self.answer.std_error[0]
        if abs(value - own) <= SIGMAS * math.hypot(error, own_error) + ROUNDING * max(own, value):
            return ""
        return f"{value:.6g} ± {error:.2g}, where estimate gives {own:.6g} ± {own_error:.2g} by {self.answer.method}"


def _restated(restate: Callable[..., Any], asked: Question, chance: random.Random) -> str:
    tree, factor, exact = restate(asked.tree, chance)
    other = ftis.estimate(tree, asked.time * factor, measure=asked.measure, exact=exact, seed=2, **QUICK)
    scale = 1.0 if MEASURES[asked.measure].is_probability else factor
    return asked.differs(other.probability[0] * scale, other.std_error[0] * scale) if other.converged else ""


def attribute_acts(asked: Question, chance: random.Random) -> str:
    """One that does not reach the solvers must draw a warning."""
    before = lowered(asked.tree)
    event: Any = chance.choice([own for own in asked.tree.events if own.name in before])
    field: Any = chance.choice(list(ATTRIBUTES))
    changed = replace(event, **{field: ATTRIBUTES[field]})
    other = replace(asked.tree, elements=[changed if item is event else item for item in asked.tree.elements])
    if lowered(other).elements == before.elements and set(model_warnings(other)) <= set(model_warnings(asked.tree)):
        return f'the {field} of "{event.name}" has no effect, and draws no warning'
    return ""


def simplifications_hold(asked: Question, _: random.Random) -> str:
    simplified = lowered(asked.tree).elements
    for simplify in SIMPLIFICATIONS:
        if (whole := lowered(asked.tree, skipping=simplify)).elements != simplified:
            other = ftis.estimate(whole, asked.time, measure=asked.measure, seed=2, **QUICK)
            if other.converged and (difference := asked.differs(other.probability[0], other.std_error[0])):
                return f"without the step {simplify.__name__}: {difference}"
    return ""


def analysis_agrees(asked: Question, _: random.Random) -> str:
    measures = ftis.analyze(asked.tree, asked.time, **QUICK).measures
    life, failed = measures.get("mean_time_to_failure"), measures.get("unreliability")
    # A top that has lasted until t with this chance has a mean life of at least that share of t.
    if life and failed and life["value"] is not None:
        least = (1 - failed["ci_high"]) * asked.time * (1 - ROUNDING)
        if life["value"] + SIGMAS * life["std_error"] < least:
            return f"the MTTF is {life['value']:.6g}, but F implies at least {least:.6g}"
    own = measures.get(_IN_ANALYSIS.get(asked.measure, asked.measure.replace("-", "_")))
    is_precise = own and own["ci_high"] - own["ci_low"] < own["value"] / 4
    return asked.differs(own["value"], own["std_error"]) if own and is_precise else ""


def uncertainty_agrees(asked: Question, _: random.Random) -> str:
    options: dict[str, Any] = QUICK | {"measure": asked.measure, "draws": 20}
    if asked.answer.method != "exact":
        return ""
    narrow = ftis.uncertainty(asked.tree, asked.time, error_factor=1.000001, **options)
    if not narrow.sampling_error and (difference := asked.differs(narrow.mean, 0.0)):
        return difference
    slower = ftis.estimate(asked.tree.changed({"*.lambda": "x0.5"}), asked.time, measure=asked.measure, **QUICK)
    moves = slower.converged and asked.differs(slower.probability[0], slower.std_error[0])
    wide = ftis.uncertainty(asked.tree, asked.time, error_factor=3, **options)
    return (
        "the rates move the answer, but their uncertainty has no spread"
        if moves and not wide.spread and not wide.sampling_error
        else ""
    )


def studies_agree(asked: Question, _: random.Random) -> str:
    options: dict[str, Any] = QUICK | {"measure": asked.measure}
    compared = ftis.compare({"one": asked.tree, "other": asked.tree}, asked.time, **options)
    swept = ftis.sweep(asked.tree, asked.time, "*.lambda", ["x1", "x2"], **options)
    rows = [row for row in (*compared.rows, swept.rows[0]) if row["converged"]]
    return max((asked.differs(row["probability"], row["std_error"]) for row in rows), default="")


def report_is_written(asked: Question, _: random.Random) -> str:
    """With its plot."""
    with tempfile.TemporaryDirectory() as folder:
        ftis.write_report(path := Path(folder, "report.html"), asked.tree, asked.answer, threads=1)
        return "" if "<img" in path.read_text(encoding="utf-8") else "the report has no plot"


CHECKS: dict[str, Callable[[Question, random.Random], str]] = {
    restate.__name__: partial(_restated, restate) for restate in RESTATEMENTS
} | {
    check.__name__: check
    for check in (attribute_acts, simplifications_hold, analysis_agrees, uncertainty_agrees, studies_agree)
}
REPORT_SHARE = 0.1  # of the trees; a plot takes longer than all the other checks


def inconsistencies(tree: Tree, time: float, measure: str, chance: random.Random) -> Iterator[str]:
    """A refusal is no fault, but any other exception is."""
    checks = CHECKS | ({"report": report_is_written} if chance.random() < REPORT_SHARE else {})
    try:
        asked = Question(tree, time, measure, ftis.estimate(tree, time, measure=measure, **QUICK))
    except InputError:
        return
    for name, check in checks.items() if asked.answer.converged else ():
        try:
            fault = check(asked, chance)
        except InputError:
            continue
        except Exception as error:
            fault = repr(error)
        if fault:
            yield f"{measure} at {time}, {name.replace('_', ' ')}: {fault}"

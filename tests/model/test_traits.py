"""What a method or a shortcut has not declared, it refuses by name."""

from dataclasses import dataclass

import numpy as np
import pytest
from truth import assert_matches, parse, static_curve

import ftis
from ftis import Crew, Event, Gate, InputError, Tree
from ftis.estimation.solving import METHODS
from ftis.methods.exact.lone import LoneEvents
from ftis.methods.exact.lumping import find_lumping
from ftis.methods.exact.modules import SolvedModules
from ftis.methods.exact.solver import whole_chain
from ftis.methods.options import METHODS as NAMES
from ftis.methods.problem import Problem
from ftis.model import traits
from ftis.model.lowering import lowered
from ftis.runtime.runner import Runner


@dataclass(frozen=True)
class Painted(Event):
    colour: float = 0.0


def painted(*more, colour=1.0, **fields):
    events = [Painted("A", 0.1, 1.0, colour=colour, **fields), Event("B", 0.1, 1.0)]
    return Tree("T", [Gate("T", "and", ["A", "B"]), *events, *more])


@pytest.fixture(params=["undeclared", "declared"])
def colour(request, monkeypatch):
    """As it is when it has just been added to the model, and when it also has a trait."""
    if request.param == "declared":
        monkeypatch.setitem(traits.TRAITS, "paint", traits.Trait("colour"))
        monkeypatch.setitem(traits.DECLARED, Painted, {"colour": "paint"})
    traits._rules.cache_clear()
    yield request.param
    traits._rules.cache_clear()


@pytest.mark.parametrize("measure", ["unreliability", "unavailability", "mean-frequency"])
@pytest.mark.parametrize("method", NAMES)
def test_every_method_refuses_a_new_attribute(colour, method, measure):
    if measure != "unreliability" and method in ("reversed", "splitting"):
        measure = "unreliability"
    with pytest.raises(InputError, match='colour of the event "A"'):
        ftis.estimate(painted(), 5, method=method, measure=measure)


@pytest.mark.parametrize(
    "shortcut",
    [
        lambda: ftis.estimate(painted(), 0),
        lambda: ftis.analyze(painted(), 5),
        lambda: ftis.bounds(painted(), 5),
        lambda: ftis.predict(painted(), 5),
        lambda: ftis.refine(painted(), 5),
        lambda: ftis.uncertainty(painted(), 5, error_factor=2),
        lambda: lowered(painted(dc=0.5)),
        lambda: LoneEvents(lowered(painted()), 5),
        lambda: whole_chain(Problem(painted(), np.ones(1)).layout, Runner(5), 100, absorbing=True),
    ],
)
def test_every_shortcut_refuses_it(colour, shortcut):
    with pytest.raises(InputError, match='colour of the event "A"'):
        shortcut()


@pytest.mark.parametrize("colour", ["declared"], indirect=True)
def test_no_simplification_passes_over_it(colour):
    problem = Problem(painted(Crew("R", ["A", "B"], servers=2)), np.ones(1))
    assert "R" in problem.tree and find_lumping(problem.layout).class_sizes.tolist() == [1, 1]
    measure = ftis.model.measures.UNAVAILABILITY
    assert len(SolvedModules(lowered(painted()), measure, problem.times, problem.budget).modules.trees) == 1


def test_at_its_default_it_changes_nothing(colour):
    assert_matches(ftis.estimate(tree := painted(colour=0.0), 5), static_curve(tree, [5]))


def test_each_declared_trait_exists_and_has_a_method():
    supported = {
        name for own in METHODS.values() for name in f"{own.support.traits} {own.support.with_evidence}".split()
    }
    assert supported == traits.TRAITS.keys() and {*METHODS, "auto"} == set(NAMES)


@pytest.mark.parametrize(
    ("method", "text", "cause"),
    [
        ("guided", "T delay(1) A; A lambda=1;", 'delay gate "T"'),
        ("reversed", "T pand A B; A lambda=1; B lambda=1;", 'pand gate "T"'),
        ("constant", "T or A; A fail~weibull(2,1);", 'law of the life of the event "A"'),
        ("scenario", "T or A; A fail~fixed(2);", 'life without a bounded hazard of the event "A"'),
    ],
)
def test_a_refusal_names_the_method_and_the_element(method, text, cause):
    with pytest.raises(InputError, match=f"line 1: the method {method}.* cannot take the {cause}"):
        ftis.estimate(parse(text), 1, method=method)


@pytest.mark.parametrize("method", ["exact", "reversed"])
def test_an_attribute_that_nothing_reads_is_no_trait(method):
    tree = parse("T and A B; A lambda=0.1 repair=1 interval=1; B lambda=0.1 repair=1;")
    assert_matches(ftis.estimate(tree, 5, method=method), static_curve(tree, [5]))

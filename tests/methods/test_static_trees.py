"""Every method against closed forms and against chains that share no code with it."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import MODELS, assert_matches, chance_of, close, constant_trees, holds, parse, static_curve, subsets

import ftis
from ftis.logic.diagram import DiagramBudget
from ftis.methods.problem import Problem
from ftis.methods.reversed.method import Reversed
from ftis.methods.shared.circuit import SurrogateCircuit, surrogate_of
from ftis.runtime.runner import Runner

SEEDS = st.integers(0, 10**6)
COMMON = {"failure_rates": (0.02, 0.2), "repair_rates": (0.1, 1), "shared": 0.6}


@pytest.mark.parametrize("method", ["guided", "reversed", "exact"])
@settings(max_examples=15)
@given(seed=SEEDS, events=st.integers(2, 7))
def test_rare_trees_with_shared_events(method, seed, events):
    tree, times = ftis.generate(events, seed=seed, shared=0.6), [0.5, 30, 2000]
    assert_matches(ftis.estimate(tree, times, method=method, seed=seed), static_curve(tree, times))


@pytest.mark.parametrize(
    "method", [pytest.param("mc", marks=pytest.mark.slow), "constant", "guided", "reversed", "splitting"]
)
@settings(max_examples=8)
@given(seed=SEEDS, events=st.integers(2, 5))
def test_common_trees_with_shared_events(method, seed, events):
    tree, times = ftis.generate(events, seed=seed, **COMMON), [8, 30]
    assert_matches(
        ftis.estimate(tree, times, method=method, seed=seed, rel_error=0.04), static_curve(tree, times), 0.03
    )


@settings(max_examples=40)
@given(tree=constant_trees(kinds=("and", "or", "vote", "not", "xor")))
def test_the_diagram_matches_enumeration(tree):
    chances = {event.name: event.probability for event in tree.events}
    expected = math.fsum(chance_of(down, chances) for down in subsets(tree) if holds(tree, down))
    result = ftis.estimate(tree, 1)
    assert result.method == "exact" and close(result.probability[0], expected)


@settings(max_examples=20)
@given(tree=constant_trees(kinds=("and", "or", "vote", "not", "xor")), scale=st.sampled_from([1.0, 1e-3]))
def test_negations_with_repair(tree, scale):
    timed = {event.name: ftis.Event(event.name, scale * event.probability, 0.7) for event in tree.events}
    tree = ftis.Tree(tree.top, [timed.get(element.name, element) for element in tree.elements])
    (truth,) = static_curve(tree, [3])
    for exact in (True, False) if truth else (True,):  # no sample can show a zero
        assert_matches(ftis.estimate(tree, 3, rel_error=0.03, exact=exact), truth)


@pytest.mark.parametrize("method", ["guided", "reversed", "exact", "splitting"])
def test_events_that_may_start_failed(method):
    events = [ftis.Event("A", 0.01, 0.5, probability=0.1), ftis.Event("B", 0.02), ftis.Event("C", probability=0.05)]
    tree = ftis.Tree("T", [ftis.Gate("T", "vote", ["A", "B", "C"], 2), *events])
    assert_matches(ftis.estimate(tree, [0, 1, 9], method=method, rel_error=0.03), static_curve(tree, [1e-12, 1, 9]))


def test_first_failure_is_not_being_down():
    events = [ftis.Event("A", 1.0), ftis.Event("B", 1.0)]
    tree = ftis.Tree("T", [ftis.Gate("T", "and", ["A", "N"]), ftis.Gate("N", "not", ["B"]), *events])
    assert_matches(ftis.estimate(tree, 1), -math.expm1(-2) / 2)
    assert_matches(ftis.estimate(tree, 1, measure="unavailability"), -math.expm1(-1) * math.exp(-1))


@pytest.mark.parametrize("method", ["auto", "guided", "reversed"])
def test_digits_survive_at_1e_290(method):
    tree = parse("T and A B C D E;" + "".join(f"{name} lambda=1e-29;" for name in "ABCDE"))
    assert_matches(ftis.estimate(tree, 1e-29, method=method), 1e-290)


def test_a_chain_of_ten_thousand_gates():
    gates = [ftis.Gate(f"g{index}", "or", [f"g{index + 1}", f"e{index}"]) for index in range(10_000)]
    events = [ftis.Event(name, 1e-9) for name in [*(f"e{index}" for index in range(10_000)), "g10000"]]
    assert_matches(ftis.estimate(ftis.Tree("g0", gates + events), 1), -math.expm1(-10_001e-9))


def test_a_large_tree_is_sampled_backward_and_matches_its_modules():
    pair, copies = parse("T and A B; A lambda=1e-4 repair=0.2; B lambda=2e-4 repair=0.5;"), range(400)
    parts = [
        part
        for i in copies
        for part in (
            ftis.Gate(f"g{i}", "and", [f"A{i}", f"B{i}"]),
            *(replace(e, name=f"{e.name}{i}") for e in pair.events),
        )
    ]
    result = ftis.estimate(ftis.Tree("T", [ftis.Gate("T", "or", [f"g{i}" for i in copies]), *parts]), [100, 1000])
    assert result.method == "reversed"
    assert_matches(result, -np.expm1(400 * np.log1p(-np.array(static_curve(pair, [100, 1000])))))


@settings(max_examples=8)
@given(seed=SEEDS)
def test_cut_sets_guide_when_the_diagram_does_not_fit(seed):
    rates = ftis.generate(6, seed=seed).events
    ring = [ftis.Gate(f"g{i}", "and", [rates[i].name, rates[i - 1].name]) for i in range(6)]
    tree = ftis.Tree("T", [ftis.Gate("T", "or", [gate.name for gate in ring]), *ring, *rates])
    result = ftis.estimate(tree, 500, diagram_limit=1, method="guided", rel_error=0.03)
    assert_matches(result, static_curve(tree, [500]))
    assert result.details["guide"] == "cut sets" and any("did not fit" in warning for warning in result.warnings)


def test_small_diagrams_are_built_however_late_it_is():
    tree, times = ftis.generate(300, seed=1), np.array([500.0])
    late, timely = map(surrogate_of, (Problem(tree, times, DiagramBudget(deadline=-math.inf)), Problem(tree, times)))
    assert not late.circuit.is_approximate and close(late.expected_chance(500), timely.expected_chance(500))


def test_no_cut_sets_are_sought_past_the_deadline(monkeypatch):
    monkeypatch.setattr(
        SurrogateCircuit, "leaf_measures", lambda *_: pytest.fail("a pass over the tree for each module")
    )
    late = surrogate_of(
        Problem(ftis.generate(300, seed=1), np.array([500.0]), DiagramBudget(nodes=1, deadline=-math.inf))
    )
    assert late.circuit.is_approximate and not late.is_guide_complete


def test_a_late_pilot_keeps_the_reversed_runs():
    problem = Problem(ftis.generate(100, seed=1), np.array([500.0]))
    late, timely = (Reversed(problem, Runner(seconds), 1, None).forecast() for seconds in (1e-9, 60))
    assert late.relative_variance == 0 < timely.relative_variance


def test_factors_by_event_keep_the_estimate_unbiased():
    tree = parse("T and A B; A lambda=1e-3 repair=0.5; B lambda=2e-3 repair=0.5;")
    result = ftis.estimate(tree, 20, alpha={"A": 40, "B": 20}, beta=0.3, rel_error=0.03)
    assert (result.method, result.details["alpha"]) == ("constant", {"A": 40, "B": 20})
    assert_matches(result, static_curve(tree, [20]))
    with pytest.raises(ftis.InputError, match=r'"a".*did you mean "A"'):
        ftis.estimate(tree, 20, alpha={"a": 2})


def test_simulated_unavailability_matches_the_chain():
    tree, times = ftis.load(MODELS / "substation.dft"), [20, 3000]
    exact = ftis.estimate(tree, times, measure="unavailability", method="exact")
    assert_matches(
        ftis.estimate(tree, times, measure="unavailability", method="guided", rel_error=0.02), exact.probability
    )
    static = ftis.generate(5, seed=4, **COMMON)
    assert_matches(
        ftis.estimate(static, 9, measure="unavailability", method="guided"), static_curve(static, [9], absorbing=False)
    )


def test_a_large_chain_is_refused_with_the_method_to_use():
    with pytest.raises(ftis.InputError, match=r"limit of .* states.*--method guided"):
        ftis.estimate(ftis.generate(60, seed=1, crews=1), 100, method="exact")


@pytest.mark.parametrize("events", [100, 300])
def test_a_large_static_tree_gets_reversed_runs(events):
    result = ftis.estimate(ftis.generate(events, seed=1), 500)
    assert result.converged and result.chosen_because == "large_static"

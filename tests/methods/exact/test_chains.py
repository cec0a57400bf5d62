"""Parts, lumping, truncation and long missions, each against one plain chain."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import assert_matches, close, parse, small_chain, static_curve

import ftis
from ftis.generation.families import family_tree
from ftis.methods.exact.exploration import Search, explore
from ftis.methods.exact.lumping import find_lumping
from ftis.methods.exact.method import exact_curve
from ftis.methods.exact.solver import bounds_of
from ftis.methods.options import Options
from ftis.methods.problem import Problem
from ftis.model.measures import MEAN_UNAVAILABILITY, MEASURES, UNRELIABILITY
from ftis.runtime.runner import Runner


def plain_bounds(tree, times, measure, limit):
    problem, runner = Problem(tree, np.array(times, float)), Runner(60)
    search = Search(find_lumping(problem.layout, merge=False), problem.horizon, measure == UNRELIABILITY, limit, 0.0)
    return bounds_of(
        explore(problem.layout.system, search, limit, runner), problem.layout.system, measure, problem.times, runner, 60
    )


@settings(max_examples=60)
@given(
    family=st.sampled_from(["static", "negations", "spares", "crews", "dynamic", "plant", "ordered", "starved"]),
    seed=st.integers(0, 10**6),
    measure=st.sampled_from(["unreliability", "unavailability"]),
    limit=st.sampled_from([5, 400]),
)
def test_parts_and_lumping_stay_within_the_plain_chains_bounds(family, seed, measure, limit):
    tree, times = family_tree(family, seed), [3, 700]
    bounds = plain_bounds(tree, times, MEASURES[measure], limit)
    result = ftis.estimate(tree, times, measure=measure, rel_error=0.05)
    slack = 1e-7 * bounds.low + 4.5 * np.array(result.std_error)
    assert (bounds.low - slack <= result.probability).all() and (result.probability <= bounds.high + slack).all()


@pytest.mark.parametrize("time", [40, 1e5, 3e7])
def test_a_settled_law_runs_on_in_closed_form(time):
    text = "T 2of6 A B C D E F;" + "".join(
        f"{name} lambda={i}e-5 repair={i / 3};" for i, name in enumerate("ABCDEF", 1)
    )
    assert close(
        plain_bounds(parse(text), [time], UNRELIABILITY, 999).low[0], static_curve(parse(text), [time])[0], 1e-8
    )
    lone = parse("T or A; A lambda=1e-3 repair=2;")
    mean = 1e-3 / 2.001 * (1 + math.expm1(-2.001 * time) / (2.001 * time))
    assert close(plain_bounds(lone, [time], MEAN_UNAVAILABILITY, 9).low[0], mean, 1e-8)


def test_a_hundred_like_parts_are_lumped():
    disks = " ".join(f"D{index}" for index in range(100))
    tree = parse(
        f"T 15of100 {disks}; R ru_f {disks};" + "".join(f"{name} lambda=1e-4 repair=0.05;" for name in disks.split())
    )
    chain = {(down, down + 1 if down < 14 else "down"): (100 - down) * 1e-4 for down in range(15)}
    result = ftis.estimate(tree, 5000)
    assert result.details["states"] == 16
    assert close(
        result.probability[0], small_chain(chain | {(down, down - 1): 0.05 for down in range(1, 15)}, 5000), 1e-8
    )


def test_a_stiff_pair_is_not_simulated():
    tree = parse("T and A B; A lambda=0.2 repair=700; B lambda=2e-7;")
    result = ftis.estimate(tree, [5, 300_000])
    assert result.method == "exact"
    assert_matches(result, static_curve(tree, [5, 300_000]))


@pytest.mark.parametrize(("kind", "measure"), [("or", "unreliability"), ("and", "unavailability")])
def test_only_the_hard_part_is_simulated(kind, measure):
    hard, pair = ftis.generate(24, seed=4, crews=1), parse("T and A B; A lambda=1e-7 repair=0.1; B lambda=1e-7;")
    tree = ftis.Tree("Both", [ftis.Gate("Both", kind, [hard.top, "T"]), *hard.elements, *pair.elements])
    result = ftis.estimate(tree, 500, measure=measure, rel_error=0.03)
    alone = ftis.estimate(hard, 500, measure=measure, method="guided", rel_error=0.03, seed=2)
    (easy,) = static_curve(pair, [500], absorbing=kind == "or")
    expected = easy + alone.probability[0] if kind == "or" else easy * alone.probability[0]
    assert result.converged and result.details["parts_simulated"] == 1
    assert (
        abs(result.probability[0] - expected)
        <= 4.5 * math.hypot(result.std_error[0], 0.0153 * expected)
        < 0.1 * expected
    )


def test_common_failures_take_plain_runs():
    tree = parse("T or P Q C; P pand A B; Q pand B D;" + "".join(f"{name} lambda=1;" for name in "ABCD"))
    result = ftis.estimate(tree, 1, exact=False)
    assert (result.method, result.chosen_because) == ("mc", "common")
    assert_matches(result, ftis.estimate(tree, 1, method="exact").probability)


def test_a_chain_whose_living_states_underflow():
    rate, scale = 0.038 / 210, 328.9473684210526
    tree = parse(f"""T or A C B; A lambda={rate} repair=0.7; B lambda={rate} repair=0.7;
        C fail~gamma(shape=2,scale={scale}) repair~gamma(shape=2,scale=5.25);""")
    problem = Problem(tree, np.array([300.0, 63_000]))
    early, late = exact_curve(problem, Options(), Runner(60), 60, whole=True).points
    assert close(early.value, 1 - (1 + 300 / scale) * math.exp(-300 / scale - 600 * rate)) and close(late.value, 1)

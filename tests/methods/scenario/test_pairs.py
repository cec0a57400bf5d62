"""Scenarios that are replayed with other figures, against the exact chains of both systems."""

import numpy as np
import pytest
from truth import parse

import ftis
from ftis.analysis.scenario_causes import settled_scenarios
from ftis.estimation.solving import solve_near
from ftis.methods.options import Options
from ftis.methods.problem import Problem
from ftis.methods.scenario.pairs import Pairs
from ftis.model.measures import MEASURES
from ftis.runtime.runner import Runner

TREE = parse(
    "T or G S2; G and A B H; H or C K; S wsp D E; S2 and S F; A lambda=1e-4 mttr=8; B lambda=2e-4 mttr=20; "
    "C lambda=1e-4 mttr=4; K prob=1e-3;"
    "D lambda=1e-4 mttr=5; E lambda=1e-4 mttr=5 dorm=0.1; F lambda=5e-5 mttr=10; R ru_f A B C D E F;"
)
TIME = 2000.0


def exact(tree, measure):
    return ftis.estimate(tree, TIME, measure=measure, method="exact").probability[0]


def paired(tree, value, changes, measure="unreliability"):
    problem = Problem(tree, np.array([TIME]), measure=MEASURES[measure])
    pairs = Pairs(settled_scenarios(problem, value, 1, Runner(60)))
    return [pairs.ratio(problem.changed(tree=tree.changed(own)), Runner(60)) for own in changes]


@pytest.mark.parametrize("measure", ["unreliability", "unavailability", "mean-frequency"])
def test_ratios_match_the_chains(measure):
    changes = [{"D.lambda": "x0.5"}, {"B.mttr": "x1.25"}, {"K.prob": "x0.5"}, {"R.servers": 2}]
    value = exact(TREE, measure)
    for own, ratio in zip(changes, paired(TREE, value, changes, measure), strict=True):
        truth = exact(TREE.changed(own), measure) / value
        assert ratio.error < 0.02 * truth
        assert abs(ratio.value - truth) < 4.5 * ratio.error, own


def test_a_small_effect_is_found_far_under_the_noise_of_either_value():
    value, change = exact(TREE, "unreliability"), {"D.lambda": "x0.9"}
    (ratio,), truth = paired(TREE, value, [change]), exact(TREE.changed(change), "unreliability") / value
    assert truth > 0.99 and ratio.error < 0.1 * (1 - truth)
    assert abs(ratio.value - truth) < 4.5 * ratio.error


@pytest.mark.parametrize(
    ("text", "change"),
    [
        (
            "T and A B; A lambda=1e-5 mttr=5; B lambda=1e-4 mttr=5; P test(every=300) A; R ru_f A B;",
            {"P.every": "x0.5"},
        ),
        ("T delay(4) G; G and A B; A lambda=1e-4 mttr=5; B lambda=1e-4 mttr=5; R ru_f A B;", {"T.delay": "x0.5"}),
        ("T and A B; A fail~weibull(shape=30,scale=1900) mttr=5; B lambda=1e-4 mttr=5;", {"A.lambda": "x1.25"}),
    ],
)
def test_what_moves_the_times_of_a_scenario_is_not_paired(text, change):
    tree = parse(text)
    value = ftis.estimate(tree, TIME, method="scenario", rel_error=0.05).probability[0]
    assert paired(tree, value, [change]) == [None]


def test_wide_scenarios_are_saved_only_where_the_usual_ones_come_to_the_known_value():
    text = "T and A B; A lambda=2e-4 mttr=0.1; B lambda=1e-4 mttr=0.1; L{{i=1..6}} lambda=1e-5 mttr={};"
    runs = []
    for long_job in 0.1, 3000:  # three long jobs hold all repairers, which the usual draw overlooks
        tree = parse(text.format(long_job) + "R ru_f(servers=3) A B L{i=1..6};")
        truth, settings = exact(tree, "unreliability"), Options(method="scenario", rel_error=0.03)
        curve = solve_near(Problem(tree, np.array([TIME])), settings, Runner(60), truth)
        assert abs(curve.points[0].value - truth) < 4.5 * curve.points[0].error < 0.1 * truth
        runs.append(curve.samples)
    assert runs[1] > 10 * runs[0]

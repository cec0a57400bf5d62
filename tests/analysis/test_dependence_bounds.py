"""Bounds under unknown dependence, for trees and for networks, against the program over all 2^n states."""

import itertools
import json
import math
import random

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from truth import MODELS, close, constant_trees, holds, parse, subsets

import ftis


def full_program(states, outcomes, marginals):
    equalities = np.vstack([np.array(states, float).T, np.ones(len(states))])
    ends = [
        sense * linprog(sense * np.array(outcomes, float), A_eq=equalities, b_eq=[*marginals, 1]).fun
        for sense in (1, -1)
    ]
    return [round(end, 11) for end in ends]


@settings(max_examples=80)
@given(tree=st.one_of(constant_trees(), constant_trees(kinds=("and", "or", "vote", "not", "xor"))))
def test_the_flow_program_equals_the_full_one(tree):
    states = [[event.name in down for event in tree.events] for down in subsets(tree)]
    lower, upper = full_program(
        states, [holds(tree, down) for down in subsets(tree)], [event.probability for event in tree.events]
    )
    found = ftis.bounds(tree, 1)
    assert close(found.lower, lower, 1e-6) and close(found.upper, upper, 1e-6)


@pytest.mark.parametrize("chance", [1e-12, 1e-100])
def test_rare_events_keep_their_digits(run, write, chance):
    file = write("vote.dft", "toplevel T; T 2of3 A B C;" + "".join(f"{name} prob={chance};" for name in "ABC"))
    found = json.loads(run("bounds", file, "--time", 1, "--json").out)
    assert (
        found["lower"] == 0
        and close(found["independent"], 3 * chance**2, 1e-6)
        and close(found["upper"], 1.5 * chance, 1e-6)
    )


def test_rare_and_common_events_in_one_diagram():
    found = ftis.bounds(
        parse("T or G H S; G and A B; H and A C S2; S2 or B C; A prob=2e-13; B prob=0.4; C prob=0.3; S prob=1e-15;"), 1
    )
    assert close(found.lower, 1e-15, 1e-6) and close(found.upper, 2.01e-13, 1e-6)
    assert [row["event"] for row in found.drivers] == ["A", "S"]


def test_dynamic_trees_are_refused(run):
    outcome = run("bounds", MODELS / "satellite.dft", "--time", 1)
    assert outcome.status == 2 and "static tree" in outcome.err and "AxisX" in outcome.err


def graph_of(links, kind=nx.MultiGraph):
    graph = kind()
    graph.add_nodes_from([0, 1])
    graph.add_weighted_edges_from(links, "probability")
    return graph


@pytest.mark.slow
@settings(max_examples=120)
@given(seed=st.integers(0, 10**9), kind=st.sampled_from([nx.MultiGraph, nx.MultiDiGraph]))
def test_network_shortcuts_equal_the_full_program(seed, kind):
    chance = random.Random(seed)
    nodes = chance.randint(3, 6)
    links = [
        (chance.randrange(nodes), chance.randrange(nodes), chance.choice((0, 0.05, 0.3, 0.7, 0.9, 0.95, 1)))
        for _ in range(9)
    ]
    states, marginals = list(itertools.product((0, 1), repeat=len(links))), [link[2] for link in links]
    works = [nx.has_path(graph_of(itertools.compress(links, state), kind), 0, 1) for state in states]
    weights = np.where(states, marginals, 1 - np.array(marginals)).prod(axis=1)
    (worst, best), found = full_program(states, works, marginals), ftis.network_bounds(graph_of(links, kind), 0, 1)
    assert (
        close(found.best, best, 1e-6)
        and close(round(found.worst, 11), worst, 1e-6)
        and close(found.independent, weights @ works)
    )
    for name, item in found.suggestions.items():
        wider = graph_of([*links, (int(item["source"]), int(item["target"]), item["probability"])], kind)
        assert close(getattr(ftis.network_bounds(wider, 0, 1), name), item["gives"])
    if any(works):
        assert close(
            1 + ftis.estimate(ftis.network_tree(graph_of(links, kind), 0, 1), 1).probability[0], 2 - weights @ works
        )


@pytest.mark.parametrize(
    ("links", "expected"),
    [
        ([(0, 2, 0.9), (2, 3, 0.8), (3, 1, 0.95)], (0.65, 0.684, 0.8)),
        ([(0, 1, 0.3), (0, 1, 0.4)], (0.4, 0.58, 0.7)),
        ([(0, 2, 0.6), (2, 1, 0.7), (0, 3, 0.3), (3, 1, 0.9)], (0.3, 1 - 0.58 * 0.73, 0.9)),
        ([(0, 2, 0.9), (0, 3, 0.9), (2, 3, 0.9), (2, 1, 0.9), (3, 1, 0.9)], (0.8, 0.97848, 1)),
        ([(0, 2, 0.5), (2, 1, 1e-13), (2, 1, 2e-13)], (0, 1.5e-13, 3e-13)),
        ([(0, 2, 0.9)], (0, 0, 0)),
    ],
)
def test_closed_forms(links, expected):
    found = ftis.network_bounds(graph_of(links), 0, 1)
    assert all(map(close, (found.worst, found.independent, found.best), expected))


def test_a_mesh_past_the_limit_gets_an_interval():
    graph = graph_of([(*pair, 0.4) for pair in itertools.combinations(range(6), 2)])
    exact, sampled = ftis.network_bounds(graph, 0, 1), ftis.network_bounds(graph, 0, 1, diagram_limit=5)
    assert (exact.method, sampled.method) == ("exact", "mc")
    assert abs(sampled.independent - exact.independent) <= 4.5 * sampled.std_error < 0.01 * exact.independent


LINKS = "source,target,probability\nA,Müller,0.9\nMüller,B,0.85\nA,B,0.5\n"


@pytest.mark.parametrize(
    "content",
    [
        LINKS.replace(",", ";").replace(".", ",").encode("cp1252"),
        LINKS.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        (
            "Links, as of 2024,,\n,,\n"
            + LINKS.replace("source,target,probability", "Source, TARGET ,Probability")
            + ",,\n"
        ).encode("utf-8-sig"),
        LINKS.replace("0.9", '"0,9"').replace("0.85", "85%").replace("0.5", '"0,5"').encode(),
    ],
)
def test_links_as_spreadsheets_save_them(write, content):
    assert ftis.network_bounds(write("saved.csv", content), "A", "B") == ftis.network_bounds(
        write("clean.csv", LINKS), "A", "B"
    )


def test_graphml_and_direction(run, tmp_path):
    nx.write_graphml(graph_of([(1, 0, 0.75)], nx.DiGraph), tmp_path / "net.graphml")
    command = ("network", "bounds", tmp_path / "net.graphml", "--source", 0, "--target", 1, "--json")
    assert [json.loads(run(*command, *more).out)["best"] for more in ([], ["--directed"])] == [0.75, 0]


@pytest.mark.parametrize(
    ("text", "target", "message"),
    [
        (LINKS.replace("0.85", "1.2"), "B", "line 3: the probability .* at most 1"),
        (LINKS.replace("0.85", ""), "B", "line 3: .*missing"),
        (LINKS.replace("0.85", "0,85"), "B", "line 3: .*decimal commas"),
        (LINKS.replace("probability", "probabilty"), "B", 'line 1: there is no column "probability"'),
        (LINKS, "Muller", 'no node "Muller"; did you mean "Müller"'),
    ],
)
def test_bad_networks_are_refused(write, text, target, message):
    with pytest.raises(ftis.InputError, match=message):
        ftis.network_bounds(write("bad.csv", text), "A", target)


def test_a_network_with_rates_becomes_a_tree(run, write, tmp_path):
    file = write("net.csv", "source,target,failure_rate,repair_rate\nA,M,1e-3,0.5\nM,B,2e-3,0.5\n")
    assert run("network", "tree", file, tmp_path / "net.dft", "--source", "A", "--target", "B").status == 0
    assert close(ftis.estimate(ftis.load(tmp_path / "net.dft"), 10, method="exact").probability[0], -math.expm1(-0.03))

"""The search for a design."""

import itertools
import json

import pytest
from truth import MODELS, STORED, close, parse

import ftis

TREE = parse("T and A B; A prob=0.1; B prob=0.1;")
OPTIONS = [
    {
        "name": "A",
        "choices": [
            {"label": "usual", "cost": 0},
            {"label": "dear and worse", "cost": 1, "set": ["A.prob=0.5"]},
            {"label": "good", "cost": 5, "set": ["A.prob=0.01"]},
        ],
    },
    {
        "name": "Third",
        "choices": [{"label": "no", "cost": 0}, {"label": "yes", "cost": 3, "statements": "T and A B C; C prob=0.2;"}],
    },
]


@pytest.mark.parametrize(
    ("aim", "cost", "value"),
    [({"require": 3e-3}, 3, 2e-3), ({"require": 1.5e-3}, 5, 1e-3), ({"budget": 7}, 5, 1e-3), ({"budget": 2}, 0, 1e-2)],
)
def test_it_finds_the_best(aim, cost, value):
    found = ftis.optimize(TREE, OPTIONS, 1, **aim)
    assert found.complete and found.best["cost"] == cost and close(found.best["probability"], value)


def test_the_front_and_a_requirement_that_nothing_meets():
    found = ftis.optimize(TREE, OPTIONS, 1, require=1e-9)
    assert found.complete and found.to_dict()["best"] is None
    assert [row["cost"] for row in found.designs if row["on_front"]] == [0, 3, 5, 8]


def test_simulated_designs_against_their_chains():
    tree = parse("T 3of4 P{i=1..4}; P{i=1..4} lambda=1e-4 mttr=20; C ru_f P{i=1..4};")
    factors = {"1": 0, "0.7": 1, "0.4": 3}
    options = [
        {
            "name": part,
            "choices": [
                {"label": own, "cost": cost * price, "set": f"{part}.lambda=x{own}"} for own, cost in factors.items()
            ],
        }
        for part, price in (("P1", 10), ("P2", 11), ("P3", 13))
    ]
    truths = {}
    for design in itertools.product(*(option["choices"] for option in options)):
        changes = dict(choice["set"].split("=") for choice in design)
        truths[sum(own["cost"] for own in design), *changes.values()] = ftis.estimate(
            tree.changed(changes), 1000
        ).probability[0]
    limit = 0.5 * max(truths.values())
    found = ftis.optimize(tree, options, 1000, require=limit, exact=False)
    cost, *_ = best = min(key for key, value in truths.items() if value <= limit)
    assert found.complete and found.best["cost"] == cost and close(found.best["probability"], truths[best], 0.025)
    assert sum(row["is_rough"] for row in found.designs) > len(found.designs) / 2


def test_a_design_on_the_limit_stays_undecided():
    tree = parse("T and A B; A lambda=1e-3 mttr=5; B lambda=1e-3 mttr=5; C ru_f A B;")
    options = [
        {"name": "A", "choices": [{"label": "usual", "cost": 0}, {"label": "good", "cost": 1, "set": "A.lambda=x0.1"}]}
    ]
    found = ftis.optimize(tree, options, 1000, require=ftis.estimate(tree, 1000).probability[0], exact=False)
    assert not found.complete and found.best["cost"] == 1 and [row["cost"] for row in found.undecided] == [0]


def test_the_command_reads_options_of_version_1(run, tmp_path):
    given = MODELS / "station.dft", STORED / "options-1.toml", "--time", "1y", "--require", 5e-6
    best = json.loads(run("optimize", *given, "--json", "--plot", tmp_path / "front.svg").out)["best"]
    assert best["choices"] == {"Diesel tests": "every 2 weeks", "Fourth pump": "yes", "Fitters": "one"}


@pytest.mark.parametrize(
    ("choice", "words"),
    [
        ('set = ["Z.prob=0.1"]', '"Z" matches nothing'),
        ('statements = "T and A Z;"', '"Z" is not defined'),
        ('statements = "T nand A B;"', "unknown kind of gate"),
        ("sets = []", 'did you mean "set"'),
    ],
)
def test_a_broken_choice_is_refused_with_its_line(choice, words, write):
    text = (
        f'[[option]]\nname = "X"\nchoices = [\n{{ label = "a", cost = 0 }},\n{{ label = "b", cost = 1, {choice} }},\n]'
    )
    with pytest.raises(ftis.InputError, match=f"options.toml, line 5: .*{words}"):
        ftis.optimize(TREE, write("options.toml", text), 1, require=0.1)


def test_too_many_designs_are_refused():
    options = [
        {"name": str(own), "choices": [{"label": "a", "cost": 0}, {"label": "b", "cost": 1}]} for own in range(17)
    ]
    with pytest.raises(ftis.InputError, match="131,072 designs"):
        ftis.optimize(TREE, options, 1, require=0.1)

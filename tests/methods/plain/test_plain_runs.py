"""Plain runs give every measure."""

import pytest
from truth import assert_matches, parse

import ftis
from ftis import Event, Gate, Tree

TREES = [
    parse("T wsp A B; A lambda=0.3 repair=1; B lambda=0.4 dorm=0 start=0.2 repair=2;"),
    parse("T and A B; A fail~gamma(2,1.5) repair~gamma(3,0.2); B lambda=0.5 phases=2 repair=1; R ru_f A B;"),
    Tree("T", [Gate("T", "xor", ["A", "B"]), Event("A", 0.2, 1.0), Event("B", 0.3, 0.5)]),
]


@pytest.mark.parametrize(
    "measure", ["unreliability", "unavailability", "frequency", "mean-unavailability", "mean-frequency"]
)
@pytest.mark.parametrize("tree", TREES)
def test_they_agree_with_the_chain(tree, measure):
    options = {"tree": tree, "times": [3, 8], "measure": measure}
    truth = ftis.estimate(method="exact", **options).probability
    assert_matches(ftis.estimate(method="mc", rel_error=0.03, **options), truth)

"""Each dynamic rule against a closed form or a chain written out by hand, under every way of running it."""

import random
from math import exp

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from truth import assert_matches, close, parse, random_dynamic_tree, small_chain

import ftis

AB, ABC = "A lambda=1; B lambda=2;", "A lambda=1; B lambda=2; C lambda=3;"


def by(rate):
    return 1 - exp(-rate)


def one_then_other(first, second):
    return 1 - (second * exp(-first) - first * exp(-second)) / (second - first)


RULES = {
    "pand": ("T pand A B;" + AB, by(3) / 3 - exp(-2) * by(1)),
    "pand tie": ("T pand A G; G or A B;" + AB, by(3) / 3),
    "por": ("T por A B;" + AB, by(3) / 3),
    "cold spare": ("T csp A B; A lambda=1; B lambda=2 dorm=0;", one_then_other(1, 2)),
    "warm spare": ("T wsp A B; A lambda=1; B lambda=3 dorm=0.5;", by(1) - exp(-3) * (exp(0.5) - 1) / 0.5),
    "hot spare, whatever the keyword": ("T csp A B; A lambda=1; B lambda=2 dorm=1;", by(1) * by(2)),
    "shared spare": (
        "T or G H; G csp A C; H csp B C; A lambda=1; B lambda=1; C lambda=4 dorm=0;",
        one_then_other(2, 5),
    ),
    "rival for a spare": (
        "T csp A C; H csp B C; A lambda=1; B lambda=2; C lambda=3 dorm=0;",
        small_chain({("start", "ours"): 1, ("start", "theirs"): 2, ("ours", "down"): 3, ("theirs", "down"): 1}, 1),
    ),
    "spare subtree": ("T csp A G; G or B C; A lambda=1; B lambda=2 dorm=0; C lambda=3 dorm=0;", one_then_other(1, 5)),
    "fdep": ("T and A B; D fdep C A B;" + ABC, 1 - exp(-3) * (1 - by(1) * by(2))),
    "pdep has one bernoulli": ("T and A B; D pdep=0.3 C A B; A lambda=0; B lambda=0; C lambda=3;", 0.3 * by(3)),
    "a dependent follows its trigger": ("T pand A B; D fdep B A;" + AB, by(3) / 3 - exp(-2) * by(1)),
    "a dependency is no input": ("T and A D; D fdep B A;" + AB, by(3)),
    "seq": ("T and A B; S seq A B;" + AB, one_then_other(1, 2)),
    "mutex": ("T or A; M mutex A B;" + AB, by(3) / 3),
    "a blocked dependent waits": ("T or B; S seq A B; D fdep C B; A lambda=1; B lambda=0; C lambda=3;", by(1) * by(3)),
    "erlang": ("T or A; A lambda=2 phases=3;", 1 - exp(-2) * (1 + 2 + 2)),
    "constant": ("T pand A B; A prob=0.2; B lambda=2;", 0.2 * by(2)),
    "spare with repair": (
        "T wsp A B; A lambda=1 repair=3; B lambda=2 dorm=0.25 repair=5;",
        small_chain(
            {("up", "a"): 1, ("up", "b"): 0.5, ("a", "up"): 3, ("b", "up"): 5, ("a", "down"): 2, ("b", "down"): 1}, 1
        ),
    ),
    "a dynamic part beside repair": (
        "T or G C; G por A B; A lambda=1; B lambda=2; C lambda=0.5 repair=4;",
        1 - (1 - by(3) / 3) * exp(-0.5),
    ),
}


@pytest.mark.parametrize("method", ["exact", "guided", "mc", "splitting"])
@pytest.mark.parametrize("rule", RULES)
def test_rule(rule, method):
    text, expected = RULES[rule]
    assert_matches(ftis.estimate(parse(text), 1, method=method, rel_error=0.02), expected)


def test_rate_1_before_rate_2():
    assert close(ftis.estimate(parse(RULES["pand"][0]), 1, method="exact").probability[0], 0.2311894, 1e-6)


def crew_chain(failures, repairs, priorities, time):
    """All four down, with one repairer who finishes a repair and then takes the first of the highest priority."""
    transitions, waiting = {}, [()]
    for queue in waiting:
        moves = {(*queue, event): failures[event] for event in range(4) if event not in queue}
        if queue:
            chosen = max(queue[1:], key=priorities.__getitem__, default=None)
            moves[tuple(sorted(queue[1:], key=lambda event: event != chosen))] = repairs[queue[0]]
        for after, rate in moves.items():
            transitions[queue, "down" if len(after) == 4 else after] = rate
            waiting += [after] if len(after) < 4 and after not in waiting else []
    return small_chain(transitions, time)


@pytest.mark.parametrize(
    ("method", "scale"), [("exact", 1), ("exact", 1e-4), ("guided", 1), ("guided", 1e-4), ("mc", 1), ("splitting", 1)]
)
@pytest.mark.parametrize(("unit", "priorities"), [("ru_f", (0, 0, 0, 0)), ("ru_p", (4, 3, 2, 1))])
def test_crews(unit, priorities, method, scale):
    failures, repairs = [scale * rate for rate in (0.3, 0.2, 0.4, 0.5)], (0.2, 3, 1, 8)
    events = "".join(f"e{i} lambda={failures[i]} repair={repairs[i]} prio={4 - i};" for i in range(4))
    result = ftis.estimate(parse(f"T and e0 e1 e2 e3; R {unit} e0 e1 e2 e3;" + events), 9, method=method)
    assert_matches(result, crew_chain(failures, repairs, priorities, 9))


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1.0, 1e-5])
def test_guided_matches_the_chain_on_random_dynamic_trees(scale):
    errors = []

    @settings(max_examples=150)
    @given(seed=st.integers(0, 10**9))
    def compare(seed):
        try:
            tree = random_dynamic_tree(random.Random(seed), scale)
            (truth,) = ftis.estimate(tree, 1, method="exact").probability
        except ftis.InputError:
            assume(False)
        assume(truth > 0)
        result = ftis.estimate(tree, 1, method="guided", samples=20_000, seed=seed)
        if result.converged:
            assert abs(result.probability[0] - truth) <= 4.5 * result.std_error[0]
        else:
            assert result.ci_high[0] >= truth
        errors.append(result.std_error[0] / truth if result.converged else 1)

    compare()
    assert max(errors) < 0.03


def test_auto_turns_to_the_chain_where_the_guide_is_poor():
    text = "T pand G D C; G 2of3 C B A; P pdep=0.3 E B A; Q fdep E A C; A prob=1e-5; C lambda=2e-5; E lambda=2e-5;"
    result = ftis.estimate(parse(text + "B lambda=3e-5 phases=2; D lambda=1e-5 phases=2;"), 1)
    assert result.method == "exact" and result.probability[0] > 0


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), events=st.integers(3, 7), crews=st.integers(0, 2), adapt=st.booleans())
def test_guided_matches_the_chain_with_crews_and_spares(seed, events, crews, adapt):
    tree = ftis.generate(events, seed=seed, crews=crews, spares=0.4, shared=0.4)
    exact = ftis.estimate(tree, [10, 1000], method="exact")
    assert_matches(
        ftis.estimate(tree, [10, 1000], rel_error=0.02, adapt=adapt, seed=seed, exact=False), exact.probability
    )


def test_pilot_updates_cut_the_variance():
    tree = ftis.generate(30, seed=509, crews=1)
    plain, tuned = (
        ftis.estimate(tree, 1000, method="guided", samples=60_000, learned=False, adapt=adapt)
        for adapt in (False, True)
    )
    assert (plain.details["biasing"], tuned.details["biasing"]) == ("untuned", "untuned+updates")
    assert tuned.relative_variance[0] < plain.relative_variance[0] / 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("T or G H; G wsp A S;\nH wsp B U; S or C D; U or D;" + ABC + "D lambda=1;", "line .*overlap"),
        ("T and A B;\nD pdep=0.5 A T;" + AB, 'line 2: "D": .*basic event'),
        ("T and A B; R ru_f A B;\nS ru_p B;" + AB, 'line 2: "S": "B" is already repaired'),
    ],
)
def test_what_has_no_rule_is_refused(text, cause):
    with pytest.raises(ftis.InputError, match=cause):
        ftis.estimate(parse(text), 1)


@pytest.mark.parametrize(
    ("text", "warning"), [("T wsp A B;" + AB, "has no dorm"), ("T pand A B; D fdep C A B;" + ABC, "the order of")]
)
def test_what_may_not_be_meant_gets_a_warning(text, warning):
    assert any(warning in text for text in ftis.estimate(parse(text), 1).warnings)

"""Stocks, shifts, shared load, idle rules and capacities, against figures that are worked out by hand."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies
from scipy import integrate, stats
from scipy.linalg import expm
from truth import assert_matches, close, parse

import ftis

DAYS = "Days shift(from=8h,to=16h,days=5);"


def value(text, time, **options):
    return ftis.estimate(parse(text), time, **options).probability[0]


def hours_down(text, end):
    """Of a tree in which nothing is left to chance."""
    return end * value(text, end, method="mc", measure="mean-unavailability", samples=2)


def test_a_stock_against_its_chain_of_counts():
    # A state is the number of orders on their way. Fitting takes next to no time, so those beyond one are parts down.
    generator = np.zeros((4, 4))
    for orders in range(3):
        generator[orders, orders + 1] = (3 - max(orders - 1, 0)) * 1e-3
        generator[orders, orders - 1] += orders / 200 * bool(orders)
    truth = expm((generator - np.diag(generator.sum(axis=1))) * 2000)[0, -1]
    tree = parse("T 2of3 A{i=1..3}; A{i=1..3} lambda=1e-3 mttr=1e-4; S stock(1,lead~exponential(mean=200)) A{i=1..3};")
    assert close(ftis.estimate(tree, 2000, method="exact").probability[0], truth, 1e-4)
    assert_matches(ftis.estimate(tree, 2000, method="mc", rel_error=0.02), truth, 0.011)


def test_a_stock_that_is_never_refilled_runs_out():
    text = "T or A; A lambda=1e-3 mttr=1e-4; S stock(count=3) A;"
    assert close(value(text, 900, measure="unavailability"), stats.poisson(0.9).sf(3), 1e-4)


@pytest.mark.parametrize(
    ("more", "end", "hours"),
    [
        ("A fail~fixed(10) repair~fixed(2); S stock(count=1,lead=30) A;", 50, 2 + 20),
        ("A fail~fixed(10) repair~fixed(2); S stock(count=0,lead=30) A;", 50, 32),
        # The replacement at 20 ends the wait. Its order stands, and serves the failure at 30.
        ("A fail~fixed(10) repair~fixed(2); S stock(0,lead=25) A; R replace(every=99,first=20) A;", 45, 10 + 7),
        ("A fail~fixed(10) repair~fixed(2); S stock(0,lead=5) A; P test(every=30) A;", 45, 20 + 7),
        # A waits for its item outside the queue, so B is served first.
        (
            "A fail~fixed(10) repair~fixed(2); B fail~fixed(12) repair~fixed(9); S stock(0,lead=5) A; C ru_f A B;",
            30,
            13,
        ),
        ("A fail~fixed(12) repair~fixed(4); C ru_f(shift=Days) A;" + DAYS, 27, 4),
        ("A fail~fixed(12) repair~fixed(4); C ru_f(shift=Days,callout=1h) A;" + DAYS, 40, 21),
        ("A fail~fixed(110) repair~fixed(3); C ru_f(shift=Days) A;" + DAYS, 200, 177 - 110),
        ("A fail~fixed(3) repair~fixed(1); C ru_f(shift=N) A; N shift(from=22h,to=30h);", 6, 1),
        ("A fail~fixed(3) repair~fixed(1); C ru_f(shift=N) A; N shift(from=22h,to=30h,days=5);", 25, 20),
        # Nobody takes a job at night, so in the morning B goes first.
        (
            "A fail~fixed(20) repair~fixed(2); B fail~fixed(22) repair~fixed(3) prio=2; C ru_p(shift=Days) A B;" + DAYS,
            40,
            17,
        ),
        # A job that has begun keeps its repairer.
        (
            "A fail~fixed(15) repair~fixed(2); B fail~fixed(22) repair~fixed(3) prio=2; C ru_p(shift=Days) A B;" + DAYS,
            40,
            18,
        ),
        # What one test finds is served in the order of its list, and not in that of the definitions.
        ("A fail~fixed(21) repair~fixed(2); B fail~fixed(20) repair~fixed(5); C ru_f A B; P test(30) B A;", 50, 9 + 7),
        ("A fail~fixed(21) repair~fixed(2); B fail~fixed(20) repair~fixed(5); S stock(1) A B; P test(30) B A;", 50, 29),
        ("A fail~fixed(30); B fail~fixed(10); L share(power=2) A B;", 20, 5),
        ("A fail~fixed(30); B fail~fixed(10) repair~fixed(6); G or A B; I idle G;", 50, 8),
    ],
)
def test_the_rules_by_the_clock(more, end, hours):
    assert close(hours_down("T or A;" + more, end), hours, 1e-6)


@pytest.mark.parametrize("method", ["exact", "mc"])
def test_no_repair_comes_before_the_shift(method):
    tree = parse("T or A; A lambda=0.05 mttr=0.5; C ru_f(shift=Days) A;" + DAYS)
    at_eight = -math.expm1(-0.4)
    at_nine = 0.05 / 2.05 + (at_eight - 0.05 / 2.05) * math.exp(-2.05)
    result = ftis.estimate(tree, [8, 9], measure="unavailability", method=method, rel_error=0.02)
    assert_matches(result, [at_eight, at_nine], 0.011)


def test_shared_load_carries_the_age_over():
    life = stats.weibull_min(2, scale=100)
    truth = (
        2
        * integrate.quad(lambda first: life.pdf(first) * (life.sf(first) - life.sf(first + 2 * (60 - first))), 0, 60)[0]
    )
    tree = parse("T and A B; A fail~weibull(2,100); B fail~weibull(2,100); L share A B;")
    assert_matches(ftis.estimate(tree, 60, rel_error=0.02), truth, 0.011)
    assert_matches(ftis.estimate(tree, 60, rel_error=0.1, method="splitting"), truth, 0.06)


def test_parts_in_series_that_rest():
    text = "T or A B; A lambda=0.01 mttr=10; B lambda=0.02 mttr=20; I idle T;"
    assert close(value(text, 5000, measure="unavailability"), 0.5 / 1.5, 1e-6)


def test_a_common_cause_ages_as_its_fastest_member():
    text = "T and A B; A lambda=0.1; B lambda=0.1; K ccf(beta=0.2) A B; L share A B;"
    generator = np.array([[-0.18, 0.16, 0.02], [0, -0.2, 0.2], [0, 0, 0]])
    assert close(value(text, 5), expm(generator * 5)[0, -1], 1e-6)


@settings(max_examples=25)
@given(
    strategies.lists(strategies.sampled_from([0, 0.1, 0.2, 0.3, 0.7]), min_size=1, max_size=6),
    strategies.integers(1, 20),
)
def test_capacities_against_every_state(sizes, tenths):
    sizes, chances = [0.7, *sizes], [0.1 + 0.1 * place for place in range(len(sizes) + 1)]
    demand = min(tenths / 10, round(sum(sizes), 1))
    events = [ftis.Event(f"E{place}", probability=chance) for place, chance in enumerate(chances)]
    gate = ftis.Gate("T", "capacity", [event.name for event in events], demand=demand, capacities=sizes)
    down = shortfall = 0.0
    for failed in itertools.product((0, 1), repeat=len(sizes)):
        chance = math.prod(own if is_failed else 1 - own for own, is_failed in zip(chances, failed, strict=True))
        missing = max(round(demand - np.dot(sizes, 1 - np.array(failed)), 6), 0)
        down, shortfall = down + chance * (missing > 0), shortfall + chance * missing / demand
    tree = ftis.Tree("T", [gate, *events])
    assert close(ftis.estimate(tree, 1).probability[0], down, 1e-9)
    assert_matches(ftis.estimate(tree, 1, measure="mean-shortfall", method="exact"), shortfall)


RULES = {
    "stock": "S stock(count=1,lead~erlang(2,0.05)) A B;",
    "shift": "C ru_p(shift=Days) A B D;" + DAYS,
    "share": "L share(power=2) G D;",
    "idle": "I idle G;",
}
OLDER = {
    "spare": ("G wsp A B;", "dorm=0.3 start=0.2"),
    "order and dependency": ("G pand A B; P pdep=0.5 D B;", ""),
    "held down": ("G or A B; F fdep D A;", ""),
    "diagnostics": ("G or A B; P test(every=50,duration=5) B;", "dc=0.5"),
    "common cause": ("G or A B; K ccf(beta=0.3,mend=own) A B;", ""),
    "stages": ("G or A B; N insp40 B;", "phases=2 interval=1"),
    "restriction": ("G or A B; X mutex B D;", ""),
    "phases": ("G or A B; Run phase(30); Rest phase(20); M cycle Run Rest;", "stress@Rest=0.2"),
}


@pytest.mark.parametrize(("rule", "older"), itertools.product(RULES, OLDER))
def test_each_rule_acts_beside_each_older_element(rule, older):
    logic, attributes = OLDER[older]
    text = f"T capacity(demand=5) G:3 D:2 E:1; {logic} A lambda=0.02 mttr=9; B lambda=0.03 mttr=5 prio=2 {attributes};"
    text += "D lambda=0.01 mttr=12 prio=3; E lambda=0.01 mttr=2;"
    options = {"measure": "mean-shortfall", "rel_error": 0.02}
    exact, without = (value(own, 200, method="exact", **options) for own in (text + RULES[rule], text))
    assert not close(exact, without, 1e-4) or (rule, older) in [("idle", "spare"), ("idle", "order and dependency")]
    assert_matches(ftis.estimate(parse(text + RULES[rule]), 200, method="mc", **options), exact, 0.011)


@pytest.mark.parametrize(
    ("more", "measure"),
    [
        ("S stock(count=2,lead~exponential(mean=300)) U{i=1..6};", "unreliability"),
        ("C ru_f(shift=Days) U{i=1..6};" + DAYS, "unreliability"),
        ("L share(power=3) U{i=1..6}; I idle T;", "mean-shortfall"),
    ],
)
def test_excursions_take_them_to_rare_events(more, measure):
    tree = parse("T capacity(demand=3,each=1) U{i=1..6}; U{i=1..6} lambda=5e-5 mttr=6;" + more)
    truth = ftis.estimate(tree, 2000, measure=measure, method="exact").probability
    assert truth[0] < 1e-6
    assert_matches(ftis.estimate(tree, 2000, measure=measure, method="excursions", rel_error=0.06), truth, 0.032)


def test_a_test_that_takes_time_wakes_a_spare():
    text = "T wsp A B; A lambda=1e-12 mttr=1; B lambda=1e-2 dorm=0; P test(every=100,duration=30) A;"
    assert_matches(ftis.estimate(parse(text), 450, method="mc", rel_error=0.02), -math.expm1(-1.2), 0.011)

"""A delay over a chain, against closed forms and plain runs."""

import math

import pytest
from truth import assert_matches, close, parse

import ftis


def exact(text, times, measure="unreliability"):
    return ftis.estimate(parse(text), times, measure=measure, method="exact").probability


@pytest.mark.parametrize(("rate", "repair"), [(0.3, 0.5), (1e-7, 20.0)])
def test_up_to_two_delays_the_first_long_outage_has_a_closed_form(rate, repair):
    total, lag = rate + repair, 2.5
    begun = rate * (repair * lag - rate * math.expm1(-total * lag) / total) / total
    values = exact(f"T delay(4) A; A lambda={rate} repair={repair};", [3.9, 4 + lag])
    assert values[0] == 0 and close(values[1], begun * math.exp(-4 * repair))


def test_an_outage_from_time_0_ends_its_delay_all_at_once():
    values = exact("T delay(3) G; G or A B; A prob=0.2; B lambda=0.1;", [2.999, 3, 50])
    assert values[0] == 0 and close(values[1], 0.2) and close(values[2], 1 - 0.8 * math.exp(-4.7))


def test_the_end_of_a_delay_counts_in_the_frequency():
    text, lasting = "T delay(2) A; A lambda=0.1 repair=0.4;", math.exp(-0.8)
    assert close(exact(text, 500, "frequency")[0], 0.08 * lasting)
    begun = 0.1 * (0.4 * 498 + 0.1 / 0.5) / 0.5
    assert close(exact(text, 500, "mean-frequency")[0], begun * lasting / 500)


def test_a_failed_start_is_no_break_in_an_outage():
    """The spare never starts, so each of its repairs ends an outage for no time at all."""
    text = "T and D B; D delay(5) S; S wsp A R; A lambda=0.1; R lambda=0 start=1 repair=2; B lambda=0.05;"
    expected = -math.expm1(-0.1 * 15) * -math.expm1(-0.05 * 20)
    assert close(exact(text, 20, "unavailability")[0], expected)
    assert_matches(ftis.estimate(parse(text), 20, measure="unavailability", method="mc"), expected)


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["unreliability", "unavailability", "mean-unavailability", "mean-frequency"])
def test_a_delay_that_triggers_and_is_ordered_agrees_with_plain_runs(measure):
    text = """T pand D C; D delay(1.5) S; S wsp A B; P pdep=0.4 D C; R ru_f A B C;
    A lambda=0.3 repair=0.6; B lambda=0.4 dorm=0.2 start=0.1 repair=0.9; C lambda=0.2 repair=0.5;"""
    runs = ftis.estimate(parse(text), [4, 11], measure=measure, method="mc", rel_error=0.02)
    assert_matches(runs, exact(text, [4, 11], measure), 0.011)


def test_two_delays_in_one_module_are_left_to_simulation():
    tree = parse("T and D E; D delay(1) A; E delay(2) A; A lambda=0.5;")
    with pytest.raises(ftis.InputError, match="delay gate together with another"):
        ftis.estimate(tree, 4, method="exact")
    assert_matches(ftis.estimate(tree, 4), -math.expm1(-1))

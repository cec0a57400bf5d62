"""What `analyze` says of stocks, crews, downtime and output."""

import numpy as np
import pytest
from truth import close, parse

import ftis
from ftis.analysis.operations import operations_of
from ftis.methods.problem import Problem
from ftis.runtime.runner import Runner


def books(text, time):
    return operations_of(Problem(parse(text), np.array([float(time)])), 1, Runner(600))


@pytest.mark.parametrize(("count", "published"), [(2, 0.817), (3, 0.993)])
def test_the_chance_that_no_request_waits_is_that_of_repyability(count, published):
    found = books(f"T or P; P fail~weibull(2.5,2000) repair~lognormal(2,0.5); S stock({count},lead=2016) P;", 8760)
    assert close(1 - found["stocks"][0]["chance_of_a_wait"]["value"], published, 0.01)


def test_the_books_of_one_job():
    # A fails at 10, has its item at 14, and is served after B at 15.
    found = books(
        "T or A; A fail~fixed(10) repair~fixed(3); B fail~fixed(12) repair~fixed(2); S stock(0,lead=4) A;"
        "C ru_f(callout=1h,shift=D) A B; D shift(8h,16h);",
        26,
    )
    # By 26 h, A has waited 4 h for its item, 1 h for the crew and 10 h for the shift. B took 3 h.
    hours = {row["cause"]: 19 * row["of_parts"]["value"] for row in found["downtime"]}
    expected = {"waiting for a spare part": 4, "waiting for the crew": 1, "waiting for the shift": 10}
    assert hours == pytest.approx(expected | {"call-out": 2, "repair": 2}, rel=1e-6)
    (crew,), (stock,) = found["crews"], found["stocks"]
    assert (crew["jobs"], crew["use"]["value"], crew["mean_wait"]["value"]) == pytest.approx((2, 0.5, 0.5), rel=1e-6)
    assert (stock["requests"], stock["met_at_once"]["value"], stock["chance_of_a_wait"]["value"]) == (1, 0, 1)


@pytest.mark.slow
def test_a_crew_of_two_parts_against_its_queue():
    (crew,) = books("T and A B; A lambda=0.05 mttr=10; B lambda=0.05 mttr=10; C ru_f A B;", 20_000)["crews"]
    assert close(crew["use"]["value"], 0.6, 0.005) and close(crew["mean_wait"]["value"], 10 / 3, 0.01)


def test_the_output_of_a_mission():
    output = books("T capacity(100) A:100; A fail~uniform(0,100);", 100)["output"]
    assert close(output["p50"], 0.5, 0.02) and close(output["p90"], 0.1, 0.05)


def test_the_production_availability_of_three_pumps():
    analysis = ftis.analyze(parse("T capacity(100,50) P{i=1..3}; P{i=1..3} mttf=500 mttr=20;"), 8760, rel_error=0.05)
    down = 20 / 520
    assert close(analysis.measures["long_run_shortfall"]["value"], 1.5 * down**2 * (1 - down) + down**3, 1e-9)
    assert round(analysis.measures["long_run_production_availability"]["value"], 5) == 0.99781

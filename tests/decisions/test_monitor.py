"""The risk as things stand."""

import json
import math

import pytest
from truth import MODELS, close, parse

import ftis
from ftis.decisions.state import hours_into_the_week

PAIR = parse("T or G X; G and A B; A lambda=1e-3; B lambda=1e-3; X lambda=1e-9;")


def test_the_allowed_time_is_where_the_added_risk_reaches_the_limit():
    found = ftis.monitor(PAIR, 100, down=["A"], limit=0.01)
    failed = -math.expm1(-0.1)
    assert close(found.probability, failed, 1e-5) and close(found.baseline, failed**2, 1e-4)
    assert close(found.allowed_time, -math.log1p(-(1 - math.sqrt(0.96)) / 2) / 1e-3, 1e-4)
    assert [row["name"] for row in found.repairs] == ["A"] and {row["name"] for row in found.keep_in} == {"B", "X"}


def test_a_limit_that_is_not_reached_is_null_and_one_that_is_passed_is_zero():
    assert ftis.monitor(PAIR, 1, down=["A"], limit=0.5).to_dict()["allowed_time"] is None
    assert ftis.monitor(PAIR, 1, down=["A", "B"], limit=0.5).allowed_time == 0


def test_a_tested_part_gets_the_time_since_its_test():
    tree = parse("T and A B; A lambda=0; B lambda=1e-4 mttr=1; P test(every=700,first=200) B;")
    found, fresh = (ftis.monitor(tree, 10, down=["A"], untested=own) for own in ({}, {"B": 0}))
    assert close(found.probability, -math.expm1(-0.051), 1e-6) and "500 ago" in found.notes[0]
    assert close(fresh.probability, -math.expm1(-0.001), 1e-6) and not fresh.notes


def test_the_command_ranks_the_repairs(run, tmp_path):
    state = MODELS / "station.dft", "--time", "72h", "--down", "DieselA", "--out", "PumpB=72h", "--limit", 1e-6
    found = json.loads(run("monitor", *state, "--json").out)
    assert [row["name"] for row in found["repairs"]] == ["PumpB", "DieselA"] and 0 < found["allowed_time"] < 72
    assert "Do not take these out" in run("monitor", *state, "--plot", tmp_path / "risk.svg").out
    assert (tmp_path / "risk.svg").exists()


def test_the_clock_and_the_shelf_act():
    tree = parse("T and A B; A lambda=1e-3 mttr=2; B lambda=1e-3 mttr=2; D shift(8,16,5); C ru_f(shift=D) A B;")
    monday, friday = (ftis.monitor(tree, 72, down=["A"], now=now).probability for now in ("Mon 9:00", "Fri 16:00"))
    assert friday > -math.expm1(-0.064) > 5 * monday
    tree = parse("T and A B; A lambda=1e-3 mttr=2; B lambda=1e-3 mttr=2; S stock(2,lead~exponential(mean=999)) A B;")
    assert ftis.monitor(tree, 72, left={"S": 0}).probability > 10 * ftis.monitor(tree, 72).probability


@pytest.mark.parametrize(("text", "hours"), [("Fri 14:00", 110), ("sunday", 144), ("Tue 2:30 pm", 38.5)])
def test_moments(text, hours):
    assert hours_into_the_week(text) == hours


@pytest.mark.parametrize(
    ("option", "value", "words"),
    [
        ("--down", "DieselC", "did you mean"),
        ("--out", "PumpB=-1h", "out must be"),
        ("--out", "PumpB", "a name and a figure"),
        ("--now", "Fri 14:00", "the tree has none"),
        ("--untested", "PumpA=3h", "no test visits"),
    ],
)
def test_bad_input(option, value, words, run):
    outcome = run("monitor", MODELS / "station.dft", "--time", "72h", option, value)
    assert outcome.status == 2 and words in outcome.err

"""Ways to fail that need more failures than a scenario forces, each against an exact answer."""

import numpy as np
import pytest
from truth import MODELS, assert_matches, parse

import ftis
from ftis.methods.problem import Problem
from ftis.methods.scenario.model import build_model

OVERLOOKED = {
    "all repairers are held": (
        "T and A B; A lambda=2e-4 mttr=0.1; B lambda=1e-4 mttr=0.1; L{i=1..6} lambda=1e-5 mttr=600;"
        "R ru_f(servers=3) A B L{i=1..6};",
        "unreliability",
    ),
    "two jobs ahead": (
        "T delay(12) A; A lambda=1e-4 mttr=0.3; L{i=1..3} lambda=3e-4 mttr=2; R ru_f A L{i=1..3};",
        "unreliability",
    ),
    "an outage passes to a rival": (
        "T delay(15) G; G or U V; U wsp A S; V wsp B S; P pdep=0.6 A S;"
        "A lambda=1e-4 mttr=2; S lambda=1e-5 dorm=0 mttr=1.5; B lambda=3e-5 mttr=60;",
        "unreliability",
    ),
    "a trigger fails twice": (
        "T delay(1) H; H pand V K; P pdep=0.7 K V; V lambda=1e-6 mttr=80; K lambda=3e-6 mttr=0.4;",
        "unreliability",
    ),
    "a mended spare fails to start": (
        "T wsp A B; A lambda=1e-4; B lambda=4e-4 mttr=300 dorm=0.3 start=0.3;",
        "unavailability",
    ),
    "a tested spare fails to start twice": (
        "T wsp A B; A lambda=2e-6; B lambda=1e-7 mttr=300 dorm=0 start=0.2; P test(every=80) B;",
        "unavailability",
    ),
    "two outages that woke a spare are over": (
        "T wsp A B C; A lambda=2e-4 mttr=10; B lambda=3e-4 dorm=0.05; C lambda=5e-4 dorm=0; P test(every=400) B;",
        "unavailability",
    ),
    "an order across phases": (
        "T pand G H; G pand A Run; H and B Run; Idle phase(15); Run phase(200); M cycle Idle Run;"
        "A lambda=3e-4 mttr=30; B lambda=2e-4;",
        "mean-frequency",
    ),
    "an outage from the phase before": (
        "T and Run G; G 2of3 A B C; Load phase(100); Run phase(300); M cycle Load Run;"
        "A lambda=3e-4 stress@Run=0 mttr=2; B lambda=2e-6 mttr=30; C lambda=1e-6 mttr=30;",
        "unreliability",
    ),
}


@pytest.mark.parametrize("name", OVERLOOKED)
def test_scenarios_find_what_none_of_them_forces(name):
    tree, options = parse(OVERLOOKED[name][0]), {"times": 3000, "measure": OVERLOOKED[name][1]}
    truth = ftis.estimate(tree, method="exact", **options).probability
    assert_matches(ftis.estimate(tree, method="scenario", rel_error=0.05, **options), truth, 0.027)


@pytest.mark.slow
def test_what_wide_scenarios_seldom_meet_leaves_the_value_unknown():
    tree = parse(
        "T or S D; S wsp A B; D delay(2) C; P pdep=0.3 A C;"
        "A lambda=1e-3; B lambda=4e-4 mttr=5 dorm=0.3 start=0.3; C lambda=1e-5 mttr=5;"
    )
    result = ftis.estimate(tree, 3000, measure="unavailability", method="scenario", samples=400_000)
    assert not result.converged and result.supported == (False,)


@pytest.mark.parametrize("measure", ["unreliability", "unavailability", "mean-frequency"])
def test_the_weights_hold_where_extra_failures_also_come_by_themselves(measure):
    tree = parse(
        "T and S C; S wsp A B; P pdep=0.02 C B; R ru_p(servers=2) A B C D; A lambda=0.02 mttr=4 prio=2;"
        "B lambda=0.03 dorm=0.5 start=0.01 mttr=3; C lambda=0.01 mttr=6; D lambda=0.05 mttr=9;"
    )
    truth = ftis.estimate(tree, [20, 150], measure=measure, method="exact").probability
    assert_matches(ftis.estimate(tree, [20, 150], measure=measure, method="scenario", rel_error=0.03), truth, 0.016)


@pytest.mark.parametrize(
    ("more", "unlisted"),
    [
        ("R ru_f A B;", None),
        ("F fdep C A;", None),
        ("P test(every=100) A;", None),
        ("R ru_f(servers=2) A B C;", 'crew "R"'),
        ("F pdep=0.1 C A;", '"F"'),
        ("Q seq A B;", '"Q"'),
    ],
)
def test_only_listed_structures_are_trusted_alone(more, unlisted):
    tree = parse("T or G C; G pand A B; A lambda=1e-4 mttr=5; B lambda=1e-4 mttr=5; C lambda=1e-9 mttr=5;" + more)
    found = build_model(Problem(tree, np.array([1000.0]))).unlisted
    assert unlisted in found if unlisted else found is None


def test_too_few_wide_scenarios_support_no_interval():
    tree = parse(OVERLOOKED["a trigger fails twice"][0])
    result = ftis.estimate(tree, 3000, method="scenario", samples=5000)
    assert result.supported == (False,) and "to look for overlooked ways to fail" in result.warnings[0]


@pytest.mark.slow
def test_a_repair_that_can_put_an_outage_in_order_is_refused():
    tree = parse("T pand X S; S wsp A B; X lambda=1e-3 mttr=20; A lambda=1e-3 mttr=90; B lambda=0 mttr=9 start=0.3;")
    with pytest.raises(ftis.InputError, match="fails to start after a repair"):
        ftis.estimate(tree, 500, method="scenario")
    for method, measure in (("auto", "unreliability"), ("scenario", "unavailability")):
        truth = ftis.estimate(tree, 500, measure=measure, method="exact").probability
        assert_matches(ftis.estimate(tree, 500, measure=measure, method=method, exact=False, rel_error=0.03), truth)


@pytest.mark.parametrize(
    "text",
    [
        "T pand D C; D delay(30) G; G or A B; A lambda=1e-3 mttr=6; B lambda=1e-3 mttr=90; C lambda=1e-4 mttr=30;",
        "T delay(10) S; S wsp A B C; A lambda=2e-3 mttr=150; B lambda=1e-4 mttr=1 dorm=0.3; C lambda=2e-3 dorm=0;",
    ],
)
def test_a_delay_that_earlier_outages_have_set_up_needs_evidence(text):
    assert build_model(Problem(parse(text), np.array([1000.0]))).doubt


def test_one_earlier_outage_beside_a_rare_one_needs_no_evidence():
    tree = parse(
        "T delay(30) S; S wsp A B C; A lambda=2e-5 mttr=150; B lambda=5e-4 mttr=60 dorm=0;C lambda=1e-5 mttr=99 dorm=0;"
    )
    assert not build_model(Problem(tree, np.array([3000.0]))).doubt
    truth = ftis.estimate(tree, 3000, method="exact").probability
    assert_matches(ftis.estimate(tree, 3000, method="scenario", rel_error=0.03), truth, 0.016)


def test_the_shipped_blackout_needs_no_other_method():
    assert not build_model(Problem(ftis.load(MODELS / "blackout.dft"), np.array([8760.0]))).doubt


@pytest.mark.parametrize(("lengths", "is_doubtful"), [((4, 2), True), ((400, 200), False)])
def test_an_order_under_a_stress_that_changes_within_an_outage_needs_evidence(lengths, is_doubtful):
    tree = parse(
        "T and S C D Day; S wsp A B; Day phase({}); Night phase({}); M cycle Day Night;"
        "A lambda=1e-4 mttr=5 stress@Day=0.1; B lambda=1e-4 mttr=50 dorm=0 stress@Night=0.1;"
        "C lambda=5e-5 mttr=1; D lambda=1e-5 mttr=20;".format(*lengths)
    )
    assert bool(build_model(Problem(tree, np.array([1000.0]))).doubt) == is_doubtful

"""Each simplification leaves the answer as it is; and the rules that lowering writes out."""

import math

import pytest
from scipy import integrate, stats
from truth import assert_matches, close, parse, small_chain

import ftis
from ftis.model.lowering import SIMPLIFICATIONS, lowered

SIMPLIFIED = [
    "T or D C; D delay(3) G; G and A B; A lambda=1 repair~fixed(2); B lambda=1 mttr=9; C lambda=0.05;",
    "T and A B; A lambda=0.1 mttr=1; B lambda=0.2 mttr=1; I 1insp0.5 A B;",
    "T and A B; A lambda=0.3 mttr=2; B lambda=0.2 mttr=3; R ru_f(servers=2) A B;",
    "T and A B; A lambda=0.03 mttr=2 down=1; B lambda=0.02 mttr=3 untested=9; P test(every=7) B; R ru_f A B;",
    "T and A B; A lambda=0.3 mttr=2; B lambda=0.2 mttr=3; C lambda=1 mttr=1; E lambda=1 mttr=1; R ru_f C E;",
]


@pytest.mark.parametrize(("simplify", "text"), list(zip(SIMPLIFICATIONS, SIMPLIFIED, strict=True)))
def test_the_tree_without_a_simplification_has_the_same_answer(simplify, text):
    tree = parse(text)
    whole = lowered(tree, skipping=simplify)
    assert whole.elements != lowered(tree).elements
    assert_matches(ftis.estimate(whole, 10, method="mc"), ftis.estimate(tree, 10).probability)


@pytest.mark.parametrize("held", ["G", "A"])
def test_a_delay_stays_if_a_dependency_can_hold_its_child_down(held):
    tree = parse(f"T delay(6) G; G or A; A lambda=1e-9 repair~fixed(1); F fdep K {held}; K lambda=0.01;")
    assert_matches(ftis.estimate(tree, 26), -math.expm1(-0.2))


def test_a_child_that_comes_up_as_the_first_goes_down_does_not_block_a_por():
    phases = "Early phase(5); Late phase(5); M mission Early Late; A lambda=0.1;"
    result = ftis.estimate(parse("T por G Early; G and A Late;" + phases), 8)
    assert_matches(result, -math.expm1(-0.8))


def test_members_of_a_common_cause_can_be_mended_one_by_one():
    tree = parse(text := "T and A B; A lambda=0.1 repair=0.5; B lambda=0.1 repair=0.5; C ccf(beta=0.3,mend=own) A B;")
    rates = {("up", "one"): 0.14, ("up", "down"): 0.03, ("one", "down"): 0.1, ("one", "up"): 0.5, ("down", "one"): 1}
    for method in ("exact", "guided", "mc"):
        result = ftis.estimate(tree, 7, measure="unavailability", method=method, rel_error=0.02)
        assert_matches(result, small_chain(rates, 7))
    with_laws = parse(text.replace("repair=0.5", "repair~weibull(1,2)"))
    assert_matches(ftis.estimate(with_laws, 7, measure="unavailability", method="guided"), small_chain(rates, 7))
    with pytest.raises(ftis.InputError, match="mend=own"):
        ftis.estimate(tree, 7, method="scenario")


@pytest.mark.parametrize("method", ["auto", "guided", "scenario", "mc"])
def test_wearing_parts_share_a_part_of_their_hazard(method):
    tree = parse("T and A B; A fail~weibull(3,50); B fail~weibull(3,50); C ccf(beta=0.2) A B;")
    hazard = (30 / 50) ** 3
    expected = 1 - math.exp(-0.2 * hazard) * (1 - math.expm1(-0.8 * hazard) ** 2)
    assert_matches(ftis.estimate(tree, 30, method=method, rel_error=0.02), expected)


def test_a_common_cause_over_unlike_lives_is_refused():
    with pytest.raises(ftis.InputError, match='life, age and stress of "A"'):
        parse("T and A B; A fail~weibull(3,50); B fail~weibull(2,50); C ccf(beta=0.2) A B;")


def test_a_replacement_takes_its_members_out_and_renews_them_at_its_end():
    tree = parse("T or A; A fail~weibull(2,100); R replace(every=40,duration=5) A;")
    during, after = ftis.estimate(tree, [42, 65], measure="unavailability").probability
    assert during == 1 and close(after, -math.expm1(-0.04))


@pytest.mark.parametrize("method", ["auto", "guided", "scenario", "mc"])
def test_a_weibull_life_can_start_late(method):
    tree = parse("T and A B; A fail~weibull(1.5,80,location=20); B lambda=0.01;")
    expected = stats.weibull_min(1.5, 20, 80).cdf(60) * -math.expm1(-0.6)
    assert_matches(ftis.estimate(tree, 60, method=method, rel_error=0.02), expected)


def test_a_late_life_that_is_renewed_agrees_with_plain_runs():
    tree = parse("T or A; A fail~weibull(1.5,10,location=8) mttr=3;")
    options = {"times": [25, 60], "measure": "unavailability", "rel_error": 0.05}
    solved, runs = (ftis.estimate(tree, method=method, **options) for method in ("exact", "mc"))
    assert_matches(runs, solved.probability, 0.03)


def test_a_repair_after_a_test_can_have_its_own_time():
    tree = parse("T or A; A lambda=1e-3 dc=0.5 mttr=1 mrt=20; P test(every=100) A;")
    rate, found = 5e-4, -math.expm1(-0.05)
    back = integrate.quad(lambda end: math.exp(-end / 20) / 20 * math.exp(-rate * (10 - end)), 0, 10)[0]
    hidden_up = (1 - found) * math.exp(-rate * 10) + found * back
    (value,) = ftis.estimate(tree, 110, measure="unavailability").probability
    assert close(value, 1 - hidden_up / (1 + rate), 1e-7)


def test_a_lognormal_law_takes_a_mean_and_an_error_factor():
    law = parse("T or A; A lambda=1 repair~lognormal(mean=8h,ef=3);")["A"].repair
    mu, sigma = law.parameters
    assert close(law.mean, 8) and close(stats.lognorm(sigma, scale=math.exp(mu)).ppf(0.95), 3 * math.exp(mu))


@pytest.mark.parametrize("suffix", [".xml", ".storm.json"])
@pytest.mark.parametrize(
    "text", ["A fail~weibull(3,50); B fail~weibull(3,50); C ccf(beta=0.2) A B;", "A lambda=1 mrt=0; B lambda=1;"]
)
def test_another_format_keeps_the_answer_or_refuses(tmp_path, text, suffix):
    tree, path = parse("T and A B;" + text), tmp_path / f"tree{suffix}"
    try:
        ftis.save(tree, path, format="storm" if "storm" in suffix else None)
    except ftis.InputError as error:
        assert "cannot" in str(error) and not path.exists()
    else:
        assert close(*(ftis.estimate(own, 30).probability[0] for own in (tree, ftis.load(path))))

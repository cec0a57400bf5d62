"""The state at time 0, against closed forms."""

import math

import pytest
from scipy import stats
from truth import assert_matches, close, parse

import ftis
from ftis.model.lowering import lowered
from ftis.model.present import with_state_as_chances

DAYS = "Days shift(from=8h,to=16h,days=5,now=110h);"


@pytest.mark.parametrize(
    ("more", "end", "hours"),
    [
        ("A lambda=0 repair~fixed(10) down=4;", 50, 6),
        ("A lambda=0 repair~fixed(10) down=1; C ru_f(callout=3) A;", 50, 12),
        ("A lambda=0 repair~fixed(10) down=0; B lambda=0 repair~fixed(10) down=7; C ru_f A B;", 50, 13),
        ("A lambda=0 repair~fixed(10) down=4; P test(every=99) A; S stock(0,lead=30) A;", 50, 6),
        ("A lambda=0 repair~fixed(3) down=0; C ru_f(shift=Days) A;" + DAYS, 99, 177 - 110),
        ("A fail~fixed(10) out=20;", 35, 20 + 5),
        ("A fail~fixed(10) repair~fixed(2); S stock(count=2,lead=25,left=0) A;", 30, 17),
    ],
)
def test_the_rules_by_the_clock(more, end, hours):
    result = ftis.estimate(parse("T or A;" + more), end, method="mc", measure="mean-unavailability", samples=2)
    assert close(end * result.probability[0], hours, 1e-6)


def test_a_repair_under_way_is_drawn_given_its_age():
    tree, law = parse("T or A; A lambda=0 repair~lognormal(median=10,sigma=1) down=30;"), stats.lognorm(1, scale=10)
    assert_matches(ftis.estimate(tree, 20, measure="unavailability", rel_error=0.02), law.sf(50) / law.sf(30), 0.011)


def test_a_worn_part_may_have_failed_since_its_test():
    tree = parse("T or A; A fail~weibull(2,1000) age=800 untested=300 mttr=1; P test(every=99) A;")
    assert_matches(ftis.estimate(tree, 50, rel_error=0.02), -math.expm1(0.5**2 - 0.85**2), 0.011)


@pytest.mark.parametrize("method", ["exact", "mc"])
@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("T pand A B; B lambda=0 down=0; A lambda=0 out=9;", 1),
        ("T por A B; B lambda=0 down=0; A lambda=0 down=0;", 1),
        ("T or B; P pdep=0.9 A B; A lambda=0 down=0; B lambda=0.1;", -math.expm1(-0.1)),
        ("T wsp A B; A lambda=0 down=0; B lambda=0.1 dorm=0 start=0.5;", -math.expm1(-0.1)),
        ("T wsp A B; A lambda=0 out=9; B lambda=0.1 dorm=0.5 untested=4; P test(every=9) B;", -math.expm1(-0.3)),
        ("T pand B C; F fdep A C B; A lambda=0 down=0; B lambda=0; C lambda=0;", 1),
    ],
)
def test_it_comes_in_one_step(text, truth, method):
    assert_matches(ftis.estimate(parse(text), 1, method=method, rel_error=0.02), truth, 0.011)


@pytest.mark.parametrize("mend", ["all", "own"])
def test_a_common_cause_may_have_struck_since_the_later_test(mend):
    text = "A lambda=1e-3 untested=100; B lambda=1e-3 untested=40; P test(every=99) A B; K ccf(beta=0.2,mend=%s) A B;"
    both, alone = (ftis.estimate(parse(top + text % mend), 1e-9).probability[0] for top in ("T and A B;", "T or A;"))
    assert close(alone, -math.expm1(-0.1), 1e-6)
    assert close(both, 1 - math.exp(-0.008) * (1 - math.expm1(-0.092) * math.expm1(-0.032)), 1e-6)


def test_a_plain_state_is_open_to_every_method():
    tree = parse(
        "T 3of4 A B C D; A lambda=1e-4 mttr=9 down=5; B lambda=1e-4 mttr=9 untested=300; C lambda=1e-4 mttr=9;"
        "D lambda=1e-4 mttr=9; P test(every=500) B; R ru_f A B C D;"
    )
    truth = ftis.estimate(lowered(tree, skipping=with_state_as_chances), 72, method="exact").probability
    assert_matches(ftis.estimate(tree, 72, method="guided", rel_error=0.03), truth, 0.016)


def test_excursions_see_the_end_of_an_outage():
    tree = parse("T and A B C; A lambda=1e-4 mttr=9 out=30; B lambda=1e-4 mttr=9; C lambda=1e-4 mttr=9; R ru_f A B C;")
    truth = ftis.estimate(tree, 100, method="exact").probability
    assert_matches(ftis.estimate(tree, 100, method="excursions", rel_error=0.06), truth, 0.032)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("A lambda=1 repair~fixed(3) down=3;", "no repair of"),
        ("A lambda=1 down=3;", "needs a repair time"),
        ("A lambda=1 untested=3;", "no test visits"),
        ("A fail~weibull(2,9) age=2 untested=3; P test(every=9) A;", "its age is 2"),
        ("A lambda=1 mttr=1 down=1; B lambda=1 mttr=1 down=2; C ru_f A B;", "only 1 repairers"),
        ("A lambda=1 out=-1;", "out must be"),
        ("A lambda=1 mttr=1; S stock(1,left=2) A;", "left, of its 1 items"),
    ],
)
def test_a_state_that_cannot_be_is_refused(text, cause):
    with pytest.raises(ftis.InputError, match=f"line 1: .*{cause}"):
        ftis.estimate(parse("T or A;" + text), 1)


@pytest.mark.parametrize("name", ["tree.dft", "tree.json", "table.csv"])
def test_it_is_saved(name, tmp_path):
    plain = "T and A B; A lambda=1 mttr=1h; B lambda=1 mttr=1h; P test(every=9) B; S stock(2,5,left=1) A;" + DAYS
    tree = parse(plain).changed({"A.down": 0, "B.out": "2h", "B.untested": "3h"})
    ftis.save(tree, path := tmp_path / name)
    ftis.save(parse(plain), bare := tmp_path / "bare.dft")
    assert (ftis.load(bare, data=path) if name == "table.csv" else ftis.load(path)) == tree

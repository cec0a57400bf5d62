"""Reading, writing, changing and refusing the elements of operations."""

import pytest
from truth import MODELS, parse

import ftis
from ftis.model.warnings import model_warnings

PARTS = "A lambda=1e-3 mttr=5; B lambda=1e-3 mttr=5;"
WHOLE = (
    'T capacity(demand=100) A:50 "B:1":50 C : 30; A lambda=1e-3 mttr=5; "B:1" lambda=1e-3 mttr=5; C lambda=1e-3 mttr=1;'
    "S stock(count=2,lead~lognormal(median=6w,sigma=0.5)) A; Z stock(1,3d) C; Late shift(from=22h,to=30h,days=5);"
    'R ru_f(servers=2,callout=2h,shift=Late) A C; L share(power=2) A "B:1"; I idle T;'
)


@pytest.mark.parametrize("suffix", ["dft", "json"])
def test_they_are_saved_whole(suffix, tmp_path):
    ftis.save(tree := parse(WHOLE), path := tmp_path / f"tree.{suffix}")
    assert ftis.load(path) == tree and tree["T"].capacities == (50, 50, 30) and tree["Z"].lead == ftis.Law.fixed(72)


@pytest.mark.parametrize("form", ["openpsa", "storm"])
@pytest.mark.parametrize("text", ["T capacity(1,1) A B;", "T or A B; S stock(1) A;", "T and A B; L share A B;"])
def test_other_formats_refuse_them(form, text, tmp_path):
    with pytest.raises(ftis.InputError, match="cannot hold"):
        ftis.save(parse(text + PARTS), tmp_path / ("a.xml" if form == "openpsa" else "a.storm.json"), format=form)


def test_each_figure_can_be_changed():
    changes = {"S.count": 5, "S.lead": "100h", "Z.lead": "x2", "Late.from": "20h", "Late.to": "26h", "Late.days": 7}
    changes |= {"R.callout": "30min", "L.power": 1, "T.demand": 80, "T.capacity@C": 40}
    tree = parse(WHOLE).changed(changes)
    assert (tree["S"].count, round(tree["S"].lead.mean), tree["Z"].lead.mean) == (5, 100, 144)
    assert (tree["Late"].length, tree["Late"].days, tree["R"].callout, tree["L"].power) == (6, 7, 0.5, 1)
    assert (tree["T"].demand, tree["T"].capacities) == (80, (50, 50, 40))
    assert (
        tree.changed({"T.each": 45})["T"].capacities == (45,) * 3 and not tree.changed({"R.shift": "none"})["R"].shift
    )


def test_a_threshold_is_swept_in_whole_numbers(run, write):
    path = write("vote.dft", "toplevel T; T 1of3 A{i=1..3}; A{i=1..3} prob=0.1;")
    out = run("sweep", path, "--time", 1, "--vary", "T.threshold=1..3", "--require", 0.05).out
    assert all(figure in out for figure in ("0.271", "0.028", "1.000000e-03"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("S stock(count=-1) A;", "count.* must be"),
        ("S stock(lead=2) A;", 'needs its "count"'),
        ("S stock(1,lead=0) A;", "lead time"),
        ("S stock(1) T;", "must be a basic event"),
        ("S stock(1) A; Z stock(1) A B;", "a part can have one stock"),
        ("S stock(1) A; K ccf(beta=0.1) A B;", "mend=own"),
        ("D shift(from=8h,to=8h);", "over 0 and at most 24 h"),
        ("D shift(from=22h,to=6h);", "to=30h"),
        ("D shift(from=8h,to=33h);", "at most 24 h"),
        ("Days shift(8,16); C ru_f(shift=Day) A;", 'no shift "Day".*Days'),
        ("G capacity(demand=101,each=50) A B;", "together give 100"),
        ("G capacity(demand=10) A:5 B;", '"B" has no capacity'),
        ("G or A B; L share G A;", "beneath both"),
        ("X lambda=1; G or X A; S stock(1) A X;", "needs a repair time"),
    ],
)
def test_bad_input_is_refused_by_line(text, cause):
    with pytest.raises(ftis.InputError, match=f"line 2: .*{cause}"):
        ftis.estimate(parse("T or A B;" + PARTS + "\n" + text), 1)


def test_a_shortfall_needs_a_capacity_and_a_method_that_knows_it():
    with pytest.raises(ftis.InputError, match="needs a capacity gate at the top"):
        ftis.estimate(parse("T or A B;" + PARTS), 1, measure="mean-shortfall")
    for method in "scenario", "guided":
        with pytest.raises(ftis.InputError, match="cannot take the shortfall"):
            ftis.estimate(parse("T capacity(2,1) A B;" + PARTS), 1, measure="mean-shortfall", method=method)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("S stock(1,lead=1000) A B;", "cannot keep up"),
        ("D shift(8h,8.1h,days=1); C ru_f(shift=D) A B;", "within its shift"),
        ("D shift(8h,16h);", "no crew works"),
    ],
)
def test_warnings(text, words):
    assert words in model_warnings(parse("T or A B;" + PARTS + text))[0]


def test_they_show_in_the_check_and_the_drawing(run, tmp_path):
    out = run("check", MODELS / "data-centre.dft").out
    assert 'stock "Modules": 1 item for 6 parts' in out and "40 h a week" in out and "for a demand of 900" in out
    assert run("draw", MODELS / "data-centre.dft", "-o", tmp_path / "tree.svg").status == 0
    assert all(text in (tmp_path / "tree.svg").read_text() for text in ("lead time", "call-out 2 h", "6 × 250"))

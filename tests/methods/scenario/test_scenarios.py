"""Scenarios, crews of several repairers, and ranges in names."""

import math

import numpy as np
import pytest
from truth import MODELS, assert_matches, close, parse, small_chain, whole_chain

import ftis

DISKS = "T 4of6 D{d=1..6}; D{d=1..6} lambda=1e-4 repair=0.05; Shop ru_f(servers=%d) D{d=1..6};"
DYNAMIC = {
    "priority crew": "T and A B C; A lambda=1e-5 repair=.1 prio=1; B lambda=2e-5 repair=.5 prio=3;"
    "C lambda=1e-5 repair=.2 prio=2; X lambda=1e-4 repair=.05 prio=4; R ru_p A B C X;",
    "shared spare": "T and G H; G wsp A S; H wsp B S; A lambda=1e-4 repair=.1; B lambda=2e-4 repair=.2;"
    "S lambda=1e-4 repair=.1 dorm=.1;",
    "start": "T csp A B C; A lambda=1e-4 repair=.1; B lambda=1e-4 repair=.1 start=.01;"
    "C lambda=1e-4 repair=.1 start=.02;",
    "order": "T pand A B C; A lambda=1e-5 repair=.1; B lambda=1e-5 repair=.3; C lambda=1e-5 repair=.2; R ru_f A B C;",
    "shock": "T and A B C; F pdep=.1 X A B; X lambda=1e-6 repair=1; A lambda=1e-5 repair=.1; B lambda=1e-5 repair=.1;"
    "C lambda=1e-5 repair=.1;",
    "tests": "T 2of3 A B C; A lambda=1e-6 repair=.1; B lambda=1e-6 repair=.1; C lambda=2e-6 repair=.1;"
    "P test(every=300) A B C; Same ccf(beta=.001) A B; R ru_f A B C;",
}


def birth_and_death(servers, time):
    ups = {(down, down + 1 if down < 3 else "down"): (6 - down) * 1e-4 for down in range(4)}
    return small_chain(ups | {(down, down - 1): min(down, servers) * 0.05 for down in range(1, 4)}, time)


@pytest.mark.parametrize("servers", [1, 2, 3])
@pytest.mark.parametrize("method", ["exact", "scenario", "guided", pytest.param("splitting", marks=pytest.mark.slow)])
def test_several_repairers_share_one_queue(servers, method):
    error = 0.1 if method == "splitting" else 0.02
    result = ftis.estimate(parse(DISKS % servers), 2000, method=method, rel_error=error)
    assert_matches(result, birth_and_death(servers, 2000), error)


@pytest.mark.parametrize(
    "measure",
    [
        "unreliability",
        *(
            pytest.param(own, marks=pytest.mark.slow)
            for own in ("unavailability", "mean-unavailability", "mean-frequency")
        ),
    ],
)
@pytest.mark.parametrize("name", DYNAMIC)
def test_scenarios_give_the_whole_curve_of_every_measure(name, measure):
    tree, times = parse(DYNAMIC[name]), [100, 500, 1000]
    result = ftis.estimate(tree, times, method="scenario", measure=measure, rel_error=0.02)
    assert result.method == "scenario"
    assert_matches(result, whole_chain(tree, times, measure))


def test_scenarios_give_the_same_numbers_on_any_threads():
    tree = ftis.generate(60, units=6, crews=1, laws=0.5, dynamic=0.3)
    one, two = (ftis.estimate(tree, 1000, method="scenario", threads=threads, rel_error=0.03) for threads in (1, 2))
    assert one.converged
    assert one.probability == two.probability


def test_a_store_with_a_repairer_for_each_disk_is_its_racks_in_series():
    """The crew is never short of hands, though it ties all racks into one module."""
    racks = "T or R{r=1..10}; R{r=1..10} 4of6 D{r}_{d=1..6}; D{r=1..10}_{d=1..6} lambda=1e-4 repair=0.05;"
    result = ftis.estimate(parse(racks + "Shop ru_f(servers=20) D{r=1..10}_{d=1..6};"), 2000, method="scenario")
    assert_matches(result, -math.expm1(10 * math.log1p(-birth_and_death(6, 2000))))


def test_scenarios_refuse_a_negation_by_name():
    with pytest.raises(ftis.InputError, match='"N"'):
        ftis.estimate(parse("T and A N; N not B; A lambda=1e-3 repair=1; B lambda=1 repair=1;"), 10, method="scenario")


def test_ranges_repeat_a_statement_and_expand_in_place():
    tree = parse("T or Train{x=A,B}; Train{x=A,B} and P{x}_{n=08..10}; P{x=A,B}_{n=08..10} lambda=1e-3;")
    assert list(tree["TrainB"].children) == ["PB_08", "PB_09", "PB_10"]
    assert len(tree.events) == 6


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("T or A{i=3..1};", "empty"),
        ("T or A{i=1..999999999};", "limit"),
        ("T and A B; A lambda=1 repair=1; B lambda=1 repair=1; R ru_f(servers=0) A B;", "servers"),
    ],
)
def test_a_bad_range_or_crew_is_refused_by_line(text, cause):
    with pytest.raises(ftis.InputError, match=f"test.dft, line 2.*{cause}"):
        parse("\n" + text)


def test_a_crew_that_cannot_keep_up_draws_a_warning():
    tree = parse("T 9of10 D{d=1..10}; D{d=1..10} lambda=0.01 repair=0.1; Shop ru_f D{d=1..10};")
    assert any("Shop" in text and "load" in text for text in ftis.estimate(tree, 100).warnings)


@pytest.mark.parametrize("suffix", ["dft", "json"])
def test_servers_survive_saving(tmp_path, suffix):
    ftis.save(parse(DISKS % 2), path := tmp_path / f"tree.{suffix}")
    assert ftis.load(path)["Shop"].servers == 2


def test_a_row_of_a_table_may_hold_a_range(write):
    tree = ftis.load(write("t.dft", "toplevel T;" + DISKS % 1), data=write("t.csv", "Tag,Lambda\nD{d=1..3},5e-4\n"))
    assert [tree[f"D{number}"].failure_rate for number in (1, 3, 4)] == [5e-4, 5e-4, 1e-4]


def test_more_repairers_never_raise_the_risk():
    rows = ftis.sweep(parse(DISKS % 1), 2000, "Shop.servers", [1, 2, 3]).rows
    assert all(close(row["probability"], birth_and_death(k, 2000), 1e-4) for k, row in enumerate(rows, 1))


@pytest.mark.slow
def test_the_shipped_store_is_short_and_is_solved_by_scenarios():
    assert len((MODELS / "disk-store.dft").read_text().splitlines()) < 10
    result = ftis.estimate(ftis.load(MODELS / "disk-store.dft"), "1y", rel_error=0.05, method="scenario")
    assert result.converged
    # Three failures within a rebuild, and then a fourth: the value if no disk ever waited.
    rate = 0.04 / 8760
    unqueued = 60 * math.comb(20, 3) * (30 * rate) ** 3 * 17 * rate * 8760
    assert unqueued * 0.9 < result.probability[0] < unqueued * 1.3


@pytest.mark.parametrize("seed", range(4))
def test_the_generator_draws_plants_with_all_features(seed):
    options = {"crews": 2, "servers": 2, "laws": 0.3, "dynamic": 0.2, "phases": 3, "delays": 0.3}
    tree = ftis.generate(60, seed=seed, units=6, **options)
    assert len(tree.events) == 60
    assert {crew.servers for crew in tree.crews} == {2}
    assert sum(gate.kind == "delay" for gate in tree.gates) == 2
    assert np.isfinite(ftis.estimate(tree, 500, samples=200).probability[0])


def test_a_member_that_waits_behind_a_tested_one_keeps_the_weights_calm():
    """After a test the crew repairs H for long, and A then waits for it. Alone, A is mended within an hour."""
    parts = "H lambda=1e-5 repair=.03; A lambda=1e-5 repair~gamma(4,.25); B lambda=1e-5 repair=1;"
    tree = parse(f"T pand H A B; {parts} P test(every=700) H; R ru_f H A B;")
    result = ftis.estimate(tree, 5000, method="scenario", samples=130_000)
    assert_matches(result, whole_chain(tree, [5000], "unreliability"), 0.015)

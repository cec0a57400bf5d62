"""Repair under the dynamic gates, and failure to start, against chains written out by hand."""

import pytest
from truth import assert_matches, close, parse, small_chain

import ftis

A, B, MEND_A, MEND_B = 2e-4, 5e-4, 0.05, 0.2
PARTS = f"A lambda={A} repair={MEND_A}; B lambda={B} repair={MEND_B}"
ONLY_A = {("up", "a"): A, ("a", "up"): MEND_A}
ONLY_B = {("up", "b"): B, ("b", "up"): MEND_B}
CASES = {
    "pand": (
        f"T pand A B; {PARTS};",
        ONLY_A | ONLY_B | {("a", "down"): B, ("b", "ba"): A, ("ba", "b"): MEND_A, ("ba", "a"): MEND_B},
    ),
    "por": (
        f"T por A B; {PARTS};",
        {("up", "down"): A}
        | ONLY_B
        | {("b", "ba"): A, ("ba", "b"): MEND_A, ("ba", "a"): MEND_B, ("a", "ba"): B, ("a", "up"): MEND_A},
    ),
    "start": (
        f"T wsp A B; {PARTS} dorm=0 start=0.01;",
        {("up", "a"): 0.99 * A, ("up", "down"): 0.01 * A, ("a", "up"): MEND_A, ("a", "down"): B},
    ),
    "seq": (f"T and A B; S seq A B; {PARTS};", ONLY_A | {("a", "down"): B}),
    "mutex": (f"T or A; M mutex A B; {PARTS};", {("up", "down"): A} | ONLY_B),
    "pdep": (
        f"T and A B; D pdep=0.001 A B; {PARTS};",
        {("up", "a"): 0.999 * A, ("up", "down"): 0.001 * A, ("a", "up"): MEND_A, ("a", "down"): B, ("b", "down"): A}
        | ONLY_B,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_each_rule_by_the_chain_and_by_the_guide(name):
    text, transitions = CASES[name]
    truth = small_chain(transitions, 900)
    assert close(ftis.estimate(parse(text), 900, method="exact").probability[0], truth, 1e-7)
    assert_matches(ftis.estimate(parse(text), 900, method="guided"), [truth])


@pytest.mark.parametrize("method", ["mc", "constant", "splitting"])
def test_every_method_follows_the_same_rules(method):
    text, transitions = CASES["start"]
    result = ftis.estimate(parse(text), 20_000, method=method, rel_error=0.1)
    assert_matches(result, [small_chain(transitions, 20_000)], 0.06)


def test_a_held_dependent_comes_back_and_a_broken_one_does_not():
    held, broken = (parse(f"T or B; D {kind} A B; A lambda=1 repair=3; B lambda=0;") for kind in ("fdep", "pdep=1"))
    values = [ftis.estimate(tree, 50, measure="unavailability").probability[0] for tree in (held, broken)]
    assert close(values[0], 0.25) and close(values[1], 1.0)


@pytest.mark.parametrize(
    ("name", "entry", "kind", "share"),
    [("start", "B fails to start", "start", 0.5), ("pdep", "D fires", "probability", 0.075)],
)
def test_bernoulli_draws_have_sequences_and_sensitivities(name, entry, kind, share):
    analysis = ftis.analyze(parse(CASES[name][0]), 9000)
    (row,) = [row for row in analysis.sequences["rows"] if row["events"] == ["A", entry]]
    (sensitivity,) = [row["value"] for row in analysis.sensitivities["rows"] if row["rate"] == kind]
    assert close(row["share"], share, 0.08) and close(sensitivity, share, 0.08)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("T wsp A B; A lambda=1;\nB lambda=1 start=1.5;", "start"),
        ("T and A B; A lambda=1;\nB lambda=1 start=0.1;", "no spare gate"),
    ],
)
def test_a_bad_start_is_refused_by_name_and_line(text, cause):
    with pytest.raises(ftis.InputError, match=f'line 2: "B".*{cause}'):
        parse(text)


@pytest.mark.parametrize("suffix", [".dft", ".json"])
def test_the_whole_life_cycle_survives_a_round_trip(tmp_path, suffix):
    tree = ftis.generate(90, seed=3, dynamic=1, laws=0.5, tested=0.3, crews=2)
    ftis.save(tree, tmp_path / f"tree{suffix}")
    assert set(ftis.load(tmp_path / f"tree{suffix}").elements) == set(tree.elements)

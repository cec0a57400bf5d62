"""Cut sets, importance, sensitivities, further measures and uncertain rates."""

import json
import math
from dataclasses import replace

import pytest
from hypothesis import given, settings
from scipy import stats
from truth import MODELS, chance_of, close, constant_trees, holds, parse, static_curve, subsets

import ftis
from ftis.logic import cutsets
from ftis.methods.exact import long_run

REPAIRED = "T and A B; A lambda=0.09 repair=1.3; B lambda=0.12 repair=1.3;"
CREW = (
    "T 2of3 A B G; G wsp C D; R ru_f A B C D; A lambda=2e-3 repair=0.2; "
    "B lambda=1e-3 repair=0.9; C lambda=0.02 repair=0.5; D lambda=0.03 dorm=0.2 repair=0.4;"
)


def importance(tree):
    return {row["event"]: row for row in ftis.analyze(tree, 1, rel_error=0.2).importance["rows"]}


def test_known_importance_values(run, write):
    row = importance(parse("T or A; A prob=0.1;"))["A"]
    assert (row["birnbaum"], row["rrw"]) == (1, math.inf) and close(row["raw"], 10)
    assert close(
        importance(parse("T or A G; G and B C D;" + "".join(f"{name} prob=0.1;" for name in "ABCD")))["A"]["birnbaum"],
        0.999,
    )
    file = write("one.dft", "toplevel A; A prob=0.1;")
    strict = json.loads(run("analyze", file, "--time", 1, "--json").out, parse_constant=pytest.fail)
    assert strict["importance"]["rows"][0]["rrw"] == "inf" and "infinite" in run("analyze", file, "--time", 1).out


@settings(max_examples=40)
@given(tree=constant_trees())
def test_cut_sets_and_importance_match_enumeration(tree):
    analysis, chances = (
        ftis.analyze(tree, 1, listed=100, rel_error=0.5),
        {event.name: event.probability for event in tree.events},
    )
    failing = [down for down in subsets(tree) if holds(tree, down)]
    minimal = [down for down in failing if not any(other < down for other in failing)]
    rows = analysis.cut_sets["rows"]
    assert analysis.cut_sets["count"] == len(rows) and {frozenset(row["events"]) for row in rows} == set(minimal)
    expected = sorted((math.prod(map(chances.get, down)) for down in minimal), reverse=True)
    assert all(map(close, (row["probability"] for row in rows), expected))

    def top(states=failing, **forced):
        return math.fsum(chance_of(down, chances | forced) for down in states)

    for row in analysis.importance["rows"]:
        name = row["event"]
        with_it, without = top(**{name: 1}), top(**{name: 0})
        critical = top([down for down in failing if name in down and not holds(tree, down - {name})], **{name: 1})
        through = top([down for down in failing if any(name in cut and cut <= down for cut in minimal)])
        assert close(row["birnbaum"], critical, 1e-6) and close(
            row["criticality"], critical * chances[name] / top(), 1e-6
        )
        assert close(row["raw"], with_it / top()) and close(row["rrw"], top() / without if without else math.inf)
        assert close(row["fussell_vesely"], through / top())


def test_a_billion_cut_sets_are_counted_not_listed():
    text = "".join(f"g{i} or a{i} b{i}; a{i} prob=0.3; b{i} prob={0.3 if i else 0.1};" for i in range(30))
    sets = ftis.analyze(parse("T and " + " ".join(f"g{i}" for i in range(30)) + ";" + text), 1, rel_error=0.2).cut_sets
    assert sets["count"] == 2**30 and len({tuple(row["events"]) for row in sets["rows"]}) == 20
    assert all(close(row["probability"], 0.3**30) for row in sets["rows"])


def test_fussell_vesely_says_when_it_is_the_rare_event_form(monkeypatch):
    monkeypatch.setattr(cutsets, "MAX_UNION_OPERATIONS", 0)
    section = ftis.analyze(parse("T or A G; G and B C; A prob=0.1; B prob=0.2; C prob=0.3;"), 1).importance
    assert "summed" in section["fussell_vesely"] and close(section["rows"][0]["fussell_vesely"], 0.1 / 0.16)


@pytest.mark.parametrize(
    "text",
    [
        REPAIRED,
        CREW,
        "T 2of3 A B C; A lambda=0.01; B lambda=0.05 phases=3; C prob=0.1;",
        "T or P S; P pand A B; S csp C D; A lambda=1e-3; B lambda=0.02; C lambda=2e-3; D lambda=0.01 dorm=0;",
    ],
)
def test_sensitivities_match_finite_differences(text):
    tree = parse(text)

    def log_chance(name, field, factor):
        elements = [
            replace(item, **{field: getattr(item, field) * factor}) if item.name == name else item
            for item in tree.elements
        ]
        return math.log(ftis.estimate(ftis.Tree("T", elements), 40, method="exact").probability[0])

    for row in ftis.analyze(tree, 40).sensitivities["rows"]:
        field = row["rate"] + "_rate" * (row["rate"] != "probability")
        up, down = (log_chance(row["event"], field, math.exp(change)) for change in (1e-4, -1e-4))
        assert abs(row["value"] - (up - down) / 2e-4) <= 4.5 * row["std_error"] + 1e-4 * abs(row["value"]) < 0.1


def test_sequences_leave_out_bystanders():
    rows = ftis.analyze(
        parse("T or P G; P pand A B; G and C D; A lambda=1; B lambda=2; C lambda=5; D lambda=0;"), 1
    ).sequences["rows"]
    assert [(row["events"], round(row["share"], 9)) for row in rows] == [(["A", "B"], 1)]
    first = ftis.analyze(parse("T and A B; A lambda=1; B lambda=2;"), 1).sequences["rows"][1]
    assert first["events"] == ["A", "B"]
    assert abs(first["share"] - 0.2311894 / (math.expm1(-1) * math.expm1(-2))) <= 4.5 * first["std_error"] < 0.03


def test_measures_of_independent_events():
    found = {
        name: item["value"] for name, item in ftis.analyze(parse(REPAIRED), 50, forced=["A", "B"]).measures.items()
    }
    assert close(found["long_run_unavailability"], 5.471679e-3, 1e-6) and close(
        found["mean_time_to_failure"], 74.77593, 1e-6
    )
    assert close(found["failure_frequency"], 2.6 * found["unavailability"])

    def mean_product(a, b):  # of 1 + a·exp(-1.39 t) and 1 + b·exp(-1.42 t), over the mission
        return 1 + (a / 1.39 + b / 1.42 + a * b / 2.81) / 50

    assert close(found["mean_unavailability"], found["long_run_unavailability"] * mean_product(-1, -1))
    assert close(
        found["downtime_after_forcing"], 50 * found["long_run_unavailability"] * mean_product(1.3 / 0.09, 1.3 / 0.12)
    )


@pytest.mark.parametrize(
    ("text", "mean", "long_run_down"),
    [
        ("T and A B; A lambda=1e-9; B lambda=2;", 1e9 + 0.5 - 1 / (2 + 1e-9), 1),
        ("T csp A B; A lambda=1; B lambda=4 dorm=0;", 1.25, 1),
        ("T pand A B; A lambda=1; B lambda=2;", math.inf, 1 / 3),
        ("T and A B; A lambda=1; B prob=0.25;", math.inf, 0.25),
        (
            "T and A B; R ru_f A B; A lambda=1e-9 repair=1; B lambda=1e-9 repair=1;",
            (3e-9 + 1) / 2e-18,
            2e-18 / (1 + 2e-9 + 2e-18),
        ),
    ],
)
def test_mean_time_and_long_run(text, mean, long_run_down):
    found = ftis.analyze(parse(text), 1, rel_error=0.2).measures
    assert close(found["mean_time_to_failure"]["value"], mean) and close(
        found["long_run_unavailability"]["value"], long_run_down
    )


@pytest.mark.slow
@pytest.mark.parametrize("scale", ["", "e-2"])
def test_simulated_and_sparse_measures_match_the_dense_chain(monkeypatch, scale):
    tree = parse(CREW.replace("0.02", f"0.02{scale}").replace("0.03", f"0.03{scale}"))
    exact = ftis.analyze(tree, 200, forced=["C"]).measures
    monkeypatch.setattr(long_run, "MAX_DENSE_STATES", 1)
    sparse = ftis.analyze(tree, 200).measures
    assert all(
        close(sparse[name]["value"], exact[name]["value"])
        for name in ("mean_time_to_failure", "long_run_unavailability")
    )
    simulated = ftis.analyze(tree, 200, forced=["C"], rel_error=0.05, exact=False)
    assert simulated.omitted.keys() == {"cut_sets", "importance"}
    for name, item in simulated.measures.items():
        assert 0 < item["std_error"] < 0.04 * item["value"]
        assert abs(item["value"] - exact[name]["value"]) <= 4.5 * math.hypot(
            item["std_error"], exact[name]["std_error"]
        ), name


def test_what_is_not_defined_is_left_out_with_the_reason(run, tmp_path):
    outcome = run("analyze", MODELS / "satellite.dft", "--time", 1000, "--csv", tmp_path / "why.csv")
    assert "left out: cut sets, importance: it assumes independent events" in outcome.out
    assert "sensitivities,unreliability,ComputerB,failure_rate," in (tmp_path / "why.csv").read_text()


def test_uncertain_rates_match_a_lognormal():
    outcome = ftis.uncertainty(parse("T and A B; A prob=1e-4; B lambda=1e-6;"), 1, error_factor=3, draws=2000)
    sigma = math.sqrt(2) * math.log(3) / stats.norm.ppf(0.95)
    law = stats.lognorm(sigma, scale=1e-10 * math.exp(-(sigma**2) / 2))
    assert abs(outcome.mean - 1e-10) <= 4.5 * outcome.mean_std_error < 2e-11 and outcome.sampling_error == 0
    for row in outcome.quantiles:
        assert abs(law.cdf(row["value"]) - row["share"]) <= 4.5 * math.sqrt(row["share"] * (1 - row["share"]) / 2000)


@pytest.mark.slow
def test_the_sampling_error_is_kept_apart():
    outcome = ftis.uncertainty(parse(REPAIRED), 5, error_factor=1, draws=150, exact=False)
    assert outcome.spread < 0.8 * outcome.sampling_error


def test_a_shared_gamma_prior_is_updated_and_drawn_once(tmp_path):
    rate = ftis.Uncertain.gamma(2, 1e6, name="pumps")
    ftis.save(
        ftis.Tree("T", [ftis.Gate("T", "and", ["A", "B"]), ftis.Event("A", rate), ftis.Event("B", rate)]),
        tmp_path / "tree.xml",
    )
    outcome = ftis.uncertainty(ftis.load(tmp_path / "tree.xml"), 1, observed={"A": (3, 4e6)}, draws=2000)
    assert close(outcome.at_mean_rates, 1e-12, 1e-5)
    assert abs(outcome.mean - 5 * 6 / 5e6**2) <= 4.5 * outcome.mean_std_error < 0.15e-12


def test_the_unreliability_of_an_analysis_is_never_another_measure():
    with pytest.warns(UserWarning, match="no effect"):
        found = ftis.analyze(parse(REPAIRED), 50, measure="unavailability").measures
    assert close(found["unreliability"]["value"], static_curve(parse(REPAIRED), [50])[0], 1e-6)

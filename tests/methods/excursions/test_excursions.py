"""The method excursions against chains of counts, exact chains and closed forms."""

import json
import math

import numpy as np
import pytest
from scipy.linalg import expm
from truth import MODELS, assert_matches, parse

import ftis
from ftis.learning import checkpoint
from ftis.learning.excursions.stored import as_bytes, weights_in
from ftis.sampling.accumulator import samples_for

ROUGH = {"method": "excursions", "rel_error": 0.06}


def fleet(units, needed, rate, servers, life="lambda={}"):
    parts = f"U{{i=1..{units}}}"
    return parse(
        f"T {needed}of{units} {parts}; {parts} {life.format(rate)} mttr=10; C ru_f(servers={servers}) {parts};"
    )


def chain_of_counts(units, needed, rate, servers, times):
    generator = np.zeros((needed + 1, needed + 1))
    for down in range(needed):
        generator[down, down + 1] = (units - down) * rate
        generator[down, down - 1] += min(down, servers) / 10 * bool(down)
    generator -= np.diag(generator.sum(axis=1))
    return [expm(generator * time)[0, -1] for time in times]


def test_a_curve_of_a_busy_fleet():
    times = [150, 160, 700, 1000]
    assert_matches(
        ftis.estimate(fleet(30, 19, 3e-3, 2), times, **ROUGH), chain_of_counts(30, 19, 3e-3, 2, times), 0.032
    )


def test_thinning_keeps_a_life_that_is_all_but_exponential():
    tree = fleet(12, 9, 1 / 4e-3, 1, "fail~weibull(shape=1.000001,scale={})")
    assert_matches(ftis.estimate(tree, 500, **ROUGH), chain_of_counts(12, 9, 4e-3, 1, [500]), 0.032)


@pytest.mark.parametrize(
    "life",
    [
        "weibull(shape=3,scale=2000) age=100",
        "weibull(shape=0.5,scale=1e6)",
        "lognormal(median=2500,sigma=1)",
        "gamma(shape=3,scale=900)",
        "uniform(low=100,high=20000)",
    ],
)
def test_ageing_parts_against_the_renewal_equation(life):
    tree = parse(f"T 3of4 A{{i=1..4}}; A{{i=1..4}} fail~{life} repair~lognormal(median=40,sigma=0.5);")
    options = {"times": 600, "measure": "mean-unavailability"}
    truth = ftis.estimate(tree, method="exact", **options).probability
    assert_matches(ftis.estimate(tree, **options, method="excursions", rel_error=0.05), truth, 0.032)


SMALL = {
    "all repairers are held": "T and A B; A lambda=2e-4 mttr=0.1; B lambda=1e-4 mttr=0.1;"
    "L{i=1..6} lambda=1e-5 mttr=600; R ru_f(servers=3) A B L{i=1..6};",
    "a rare common cause": "T 5of7 A{i=1..7}; A{i=1..7} lambda=1e-3 mttr=4; K ccf(beta=1e-6) A{i=1..7};"
    "R ru_f(servers=2) A{i=1..7};",
    "spares, priorities and a rare start": "T and S D; S wsp A B C; A lambda=1e-3 mttr=5 prio=1;"
    "B lambda=1e-3 mttr=9 dorm=0 start=1e-3 prio=2; C lambda=2e-3 mttr=3 dorm=0.2 prio=3; D lambda=1e-4 mttr=30;"
    "R ru_p A B C D;",
    "an order, a dependency and a test": "T pand A G; G and B C; P pdep=1e-3 B C; A lambda=2e-5 mttr=8;"
    "B lambda=1e-3 mttr=2; C lambda=1e-4 mttr=4; Proof test(every=200) A; R ru_f A B C;",
    "a rival that is never repaired takes the spare": "T por S R; S wsp A X; R wsp B X; A lambda=2.6e-6 repair=0.04;"
    "B lambda=4e-7; X lambda=1e-7 repair=0.03 dorm=0.3;",
    "a rare failure lets another one happen": "T and B C; S seq A B; A lambda=1e-8; B lambda=1e-3 mttr=5;"
    "C lambda=1e-3 mttr=5;",
    "a state in which nothing can fail": "T or G C; G pand A B; M mutex C A; A lambda=0.006 repair=0.12;"
    "B lambda=0.006 repair=0.007; C lambda=3e-4 repair=0.025;",
    "a part that is failed from the start": "T and A B C; A prob=1e-6; B lambda=1e-3 mttr=2; C lambda=1e-3 mttr=2;"
    "R ru_f B C;",
}


@pytest.mark.parametrize("name", SMALL)
def test_small_trees_against_their_chains(name):
    tree = parse(SMALL[name])
    assert_matches(ftis.estimate(tree, 1000, **ROUGH), ftis.estimate(tree, 1000, method="exact").probability, 0.032)


@pytest.mark.parametrize("measure", ["unavailability", "mean-unavailability", "frequency", "mean-frequency"])
def test_every_measure(measure):
    tree, options = fleet(8, 6, 3e-3, 1), {"times": [30, 100], "measure": measure}
    assert_matches(
        ftis.estimate(tree, **options, **ROUGH), ftis.estimate(tree, method="exact", **options).probability, 0.032
    )


def test_new_parts_whose_hazard_has_no_bound_are_no_dearer():
    result = ftis.estimate(fleet(12, 9, 350, 1, "fail~weibull(shape=0.7,scale={})"), 500, **ROUGH)
    assert result.converged and result.details["steps"] < 2e6


def test_threads_do_not_change_the_digits():
    one, two = (ftis.estimate(fleet(20, 12, 3e-3, 1), 300, threads=threads, **ROUGH) for threads in (1, 2))
    assert one.converged and one.probability == two.probability and one.std_error == two.std_error


@pytest.mark.parametrize("option", ["adapt", "learned"])
def test_a_run_without_raised_rates_does_not_converge(option):
    result = ftis.estimate(fleet(8, 4, 3e-3, 1), 300, samples=500, method="excursions", **{option: False})
    assert result.probability[0] > 0 and not result.converged and "raised failure rates" in result.warnings[0]


@pytest.mark.parametrize("value", [math.nan, math.inf, 1e6])
def test_an_absurd_network_ends_as_not_converged(value, tmp_path):
    shipped = checkpoint.read_checkpoint(None)
    parts = {**shipped.parts, checkpoint.EXCURSION_WEIGHTS: as_bytes(np.full_like(weights_in(shipped), value))}
    checkpoint.write_checkpoint(tmp_path / "absurd.ftis", shipped._replace(parts=parts))
    result = ftis.estimate(fleet(30, 22, 2e-3, 2), 300, checkpoint=tmp_path / "absurd.ftis", max_seconds=1, **ROUGH)
    assert not result.converged


@pytest.mark.parametrize(
    ("text", "measure", "words"),
    [
        ("T and A B; A lambda=1 mttr=1 interval=1; B lambda=1 mttr=1; I insp730 A;", "unreliability", '"I"'),
        ("T and A B; A lambda=1 mttr=1 phases=2; B lambda=1 mttr=1;", "unreliability", "stages"),
        ("T and A P; A lambda=1 mttr=1; P phase(1); Q phase(1); M cycle P Q;", "unreliability", 'phase "P"'),
        ("T delay(3) A; A lambda=1 mttr=1;", "unreliability", 'delay gate "T"'),
        ("T por A B; A lambda=1 mttr=1; B lambda=1 mttr=1;", "frequency", 'at an instant.*gate "T"'),
    ],
)
def test_the_rest_is_refused_by_name(text, measure, words):
    with pytest.raises(ftis.InputError, match=words):
        ftis.estimate(parse(text), 1, method="excursions", measure=measure)


def test_an_overloaded_crew_gets_plain_runs_and_a_warning():
    result = ftis.estimate(fleet(40, 25, 6e-3, 1), 400, rel_error=0.05, exact=False)
    assert result.method == "mc" and "grows until most of its parts wait" in result.warnings[0]
    assert_matches(result, chain_of_counts(40, 25, 6e-3, 1, [400]), 0.03)


def test_auto_takes_them_for_a_fleet_and_says_why_it_fails(run, tmp_path):
    model = MODELS / "bus-fleet.dft", "--time", "1mo"
    predicted = json.loads(run("predict", *model, "--json").out)
    assert min(predicted["methods"], key=lambda name: predicted["methods"][name]["seconds"]) == "excursions"
    assert predicted["excursions"]["failure_factor"] > 1.3 and predicted["excursions"]["repair_factor"] > 1.3
    assert 1e-9 < samples_for(1, 0.01) / predicted["methods"]["mc"]["samples"] < 1e-4  # F is near 3e-7
    assert "failures have to build up" in run("estimate", *model, "--rel-error", 0.2).out


@pytest.mark.slow
def test_the_causes_of_a_fleet_with_a_slow_crew(run, write, tmp_path):
    text = "toplevel T; T 12of20 A{i=1..10} B{i=1..10}; A{i=1..10} lambda=4e-3 repair~fixed(10);"
    file = write(
        "two.dft", text + "B{i=1..10} lambda=4e-3 repair~fixed(2); Slow ru_f A{i=1..10}; Quick ru_f B{i=1..10};"
    )
    options = "--time", 500, "--rel-error", 0.05, "--json", "--plot", tmp_path / "way.png"
    found = json.loads(run("analyze", file, *options).out)
    slow, quick = found["queues"]["rows"]
    assert slow["crew"] == "Slow" and slow["waiting"] > 2 * quick["waiting"]
    assert math.isclose(slow["down"] + quick["down"], 12, rel_tol=1e-9)
    assert math.isclose(sum(row["share"] for row in found["involvement"]["rows"]), 12, rel_tol=1e-9)
    assert found["way_down"]["median"][-1] == 11 > found["way_down"]["median"][0]
    assert (tmp_path / "way.png").stat().st_size


@pytest.mark.slow
def test_a_refined_network_is_stored_and_serves_a_sweep(tmp_path):
    tree = fleet(10, 7, 3e-3, 1)
    ftis.refine(tree, 300, method="excursions", max_seconds=20).save(tmp_path / "network.json")
    sweep = ftis.sweep(tree, 300, "C.servers", [1, 2], biasing=tmp_path / "network.json", rel_error=0.06)
    for row, servers in zip(sweep.rows, (1, 2), strict=True):
        (truth,) = chain_of_counts(10, 7, 3e-3, servers, [300])
        assert 0 < row["std_error"] < 0.032 * truth
        assert abs(row["probability"] - truth) < 4.5 * row["std_error"]
    stored = json.loads((tmp_path / "network.json").read_text())
    (tmp_path / "cut.json").write_text(json.dumps(stored | {"network": stored["network"][:400]}))
    with pytest.raises(ftis.InputError, match=r"cut.json.*damaged"):
        ftis.estimate(tree, 300, biasing=tmp_path / "cut.json")


@pytest.mark.slow
def test_intervals_cover_a_fleet():
    (truth,) = chain_of_counts(20, 14, 3e-3, 2, [500])
    options = {"method": "excursions", "rel_error": 0.1}
    results = [ftis.estimate(fleet(20, 14, 3e-3, 2), 500, seed=seed, **options) for seed in range(30)]
    assert all(result.converged for result in results)
    assert sum(result.ci_low[0] <= truth <= result.ci_high[0] for result in results) >= 25


@pytest.mark.slow
def test_a_long_queue_at_a_heavy_load_is_found_early_and_late():
    """The shipped network alone seldom gets there, and an early failure takes another tilt than a late one."""
    times, rate = [500, 4000], 0.85 * 3 / 10 / 100
    result = ftis.estimate(fleet(100, 52, rate, 3), times, method="excursions", rel_error=0.1)
    assert_matches(result, chain_of_counts(100, 52, rate, 3, times), 0.06)

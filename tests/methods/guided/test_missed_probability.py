"""Trees built to fool the guide, against chains written out by hand; and the check for missed probability that stands
behind it."""

import math
from dataclasses import replace

import numpy as np
import pytest
from truth import assert_matches, close, parse, small_chain, static_curve, whole_chain

import ftis
from ftis.estimation.solving import solve
from ftis.generation.families import FAMILIES
from ftis.hunt.search import hunt
from ftis.methods import problem as problems
from ftis.methods.guided.guidance import guidance
from ftis.methods.guided.horizons import Horizons
from ftis.methods.guided.sampling import draw
from ftis.methods.options import Options
from ftis.methods.shared.surrogate import build_surrogate
from ftis.model.measures import MEASURES
from ftis.runtime.runner import Runner
from ftis.runtime.streams import stream_key
from ftis.sampling.curve import Point


def queue_chain(rates, is_down, absorbing=True):
    """One first-come crew. `rates` maps a kind of part to (how many, failure rate, repair rate)."""
    transitions, waiting, seen = {}, [()], {()}
    for queue in waiting:
        moves = [((*queue, kind), (count - queue.count(kind)) * rate) for kind, (count, rate, _) in rates.items()]
        for target, rate in moves + ([(queue[1:], rates[queue[0]][2])] if queue else []):
            name = "down" if absorbing and is_down(target) else target
            if rate:
                transitions[queue, name] = transitions.get((queue, name), 0) + rate
                if name not in seen and name != "down":
                    seen.add(name)
                    waiting.append(name)
    return transitions


def listed(prefix, count, figures):
    names = " ".join(f"{prefix}{index}" for index in range(count))
    return names, "".join(f"{name} {figures};" for name in names.split())


def blocker():
    pumps, events = listed("P", 3, "lambda=3e-4 repair=1.5")
    tree = parse(f"T and {pumps}; Fitter ru_f {pumps} Job; Job lambda=2e-9 repair=4e-4; {events}")
    chain = queue_chain({"P": (3, 3e-4, 1.5), "J": (1, 2e-9, 4e-4)}, lambda queue: queue.count("P") == 3)
    return tree, 6000, "unreliability", small_chain(chain, 6000)


def array():
    disks, events = listed("D", 14, "lambda=2e-4 repair=0.05")
    tree = parse(f"T or A C; A 8of14 {disks}; Fitter ru_f {disks}; C lambda=1e-13 repair=1; {events}")
    own = small_chain(queue_chain({"D": (14, 2e-4, 0.05)}, lambda queue: len(queue) == 8), 3000)
    return tree, 3000, "unreliability", own + (1 - own) * -math.expm1(-3e-10)


def outages():
    tree = parse(
        "T or Dip Cable G; G and A B; Fitter ru_f A B; Dip lambda=2e-3 repair=500; Cable lambda=3e-9 repair=2e-4;"
        "A lambda=1e-4 repair=0.2; B lambda=1e-4 repair=0.2;"
    )
    pair = small_chain({(0, 1): 2e-4, (1, 0): 0.2, (1, "down"): 1e-4, ("down", 1): 0.2}, 4000)
    others = [
        small_chain({(0, "down"): rate, ("down", 0): repair}, 4000) for rate, repair in ((2e-3, 500), (3e-9, 2e-4))
    ]
    return tree, 4000, "unavailability", -math.expm1(sum(math.log1p(-chance) for chance in (pair, *others)))


def starved():
    loads, events = listed("L", 3, "lambda=0.08 repair=0.1 prio=2")
    tree = parse(f"T and A B; R ru_p {loads} A B; A lambda=1e-5 repair=0.5; B lambda=1e-5 repair=0.5; {events}")
    chain = {}  # by loads down, whether a pump is, and whether that is the one under repair
    for down, pump, is_served in [(down, *state) for down in range(4) for state in ((0, 0), (1, 0), (1, 1))]:
        state = (down, pump, is_served)
        if down < 3:
            chain[state, (down + 1, pump, is_served)] = (3 - down) * 0.08
        chain[state, "down" if pump else (down, 1, int(not down))] = (2 - pump) * 1e-5
        if is_served:
            chain[state, (down, 0, 0)] = 0.5
        elif down:
            chain[state, (down - 1, pump, int(pump and down == 1))] = 0.1
    return tree, 500, "unreliability", small_chain(chain, 500)


def ordered():
    parts, events = listed("A", 7, "lambda=1e-5")
    others, more = listed("B", 7, "lambda=3e-6")
    one, other = (-math.expm1(-0.05)) ** 7 / math.factorial(7), (-math.expm1(-0.015)) ** 7
    return parse(f"T or G H; G pand {parts}; H and {others}; {events} {more}"), 5000, "unreliability", one + other


TRAPS = [blocker, array, outages, starved, ordered]


def solved_with(tree, time, measure, states, **options):
    """With only a few states explored, a small tree is as blind as a large one."""
    problem = problems.Problem(tree, np.array([float(time)]), measure=MEASURES[measure], likeliest_states=states)
    return solve(problem, Options(method="guided", **options), Runner(20))


@pytest.mark.parametrize("trap", TRAPS)
def test_traps_are_solved_exactly(trap):
    tree, time, measure, truth = trap()
    result = ftis.estimate(tree, time, measure=measure)
    assert (result.method, result.chosen_because, result.stopped_because) == ("exact", "quick_chain", "solved")
    assert close(result.probability[0], truth, 1e-7)


@pytest.mark.parametrize("trap", TRAPS)
def test_traps_are_simulated_rightly(trap):
    tree, time, measure, truth = trap()
    result = ftis.estimate(tree, time, measure=measure, exact=False)
    assert result.method != "exact" and result.stopped_because == "precise"
    assert_matches(ftis.estimate(tree, time, measure=measure, method="guided"), truth, 0.006)
    assert_matches(result, truth, 0.006)


@pytest.mark.parametrize("trap", [blocker, array])
def test_defensive_runs_alone_find_what_the_guide_misses(trap):
    tree, time, measure, truth = trap()
    curve = solved_with(tree, time, measure, 1, rel_error=0.05)
    (point,) = curve.points
    assert point.is_supported and abs(point.value - truth) <= 4.5 * point.error < 0.15 * truth


@pytest.mark.parametrize("measure", ["unreliability", "unavailability"])
def test_defensive_runs_are_unbiased(measure):
    tree = parse("T or G C; G and A B; A lambda=0.02 repair=0.5; B lambda=0.03 repair=0.4; C prob=0.001;")
    problem = problems.Problem(tree, np.array([20.0]), measure=MEASURES[measure])
    accumulator = draw(Runner(60), guidance(problem).guided(20.0).defensive(), problem.times, stream_key(1), 0, 400_000)
    (truth,) = static_curve(tree, [20], absorbing=measure == "unreliability")
    assert (
        abs(accumulator.mean[0] / truth - 1)
        <= 4.5 * math.sqrt(accumulator.relative_variance[0] / accumulator.count)
        < 0.02
    )


@pytest.mark.parametrize("states", [1, problems.LIKELIEST_STATES])
@pytest.mark.parametrize("crew", ["", "R ru_f A B;"])
@pytest.mark.parametrize("adapt", [True, False])
def test_a_blinded_guide_is_right_or_does_not_converge(monkeypatch, crew, states, adapt):
    rates = "A lambda=1e-5 repair=0.5; B lambda=1e-5 repair=0.5;" + listed("X", 3, "lambda=2.2e-5 repair=0.018")[1]
    tree = parse(f"T or G H; G and A B; H and X0 X1 X2; {crew} {rates}")
    truth, hidden = (ftis.estimate(tree.with_top(top), 2000, method="exact").probability[0] for top in "TH")
    assert 0.17 < hidden / truth < 0.23
    monkeypatch.setattr(
        "ftis.methods.shared.circuit.build_surrogate",
        lambda layout: build_surrogate(replace(layout, tree=layout.tree.with_top("G"))),
    )
    effort = {"rel_error": 0.08} if adapt else {"samples": 30_000}
    (point,) = solved_with(tree, 2000, "unreliability", states, adapt=adapt, **effort).points
    assert abs(point.value - truth) <= 4.5 * point.error if point.is_supported else point.high >= truth
    # With the means to mend the guide, it must give an answer.
    assert not adapt or (point.is_supported and point.error < 0.05 * truth)


@pytest.mark.parametrize("method", ["constant", "splitting"])
def test_other_methods_do_not_converge_on_a_miss(method):
    tree, time, _, truth = blocker()
    result = ftis.estimate(tree, time, method=method, rel_error=0.2, max_seconds=3)
    assert result.ci_high[0] >= truth and (not result.converged or result.ci_low[0] <= truth)
    # Without the job that blocks the crew there is nothing to miss, and the same method must answer.
    easy = parse("T and A B; R ru_f A B; A lambda=1e-3 repair=0.1; B lambda=1e-3 repair=0.1;")
    assert_matches(
        ftis.estimate(easy, 100, method=method, rel_error=0.1), whole_chain(easy, [100], "unreliability"), 0.06
    )


@pytest.mark.parametrize("trap", [blocker, outages])
def test_the_check_tells_a_tenth_without_the_exact_solvers(trap):
    tree, time, measure, _ = trap()
    check = ftis.estimate(tree, time, measure=measure, exact=False, check=True).check
    assert check["agrees"] and check["resolution"] < 0.1 and "exact" not in check


@pytest.mark.slow
@pytest.mark.parametrize("trap", [blocker, array, outages])
def test_intervals_cover_on_traps(trap):
    tree, time, measure, truth = trap()
    results = [ftis.estimate(tree, time, measure=measure, method="guided", seed=seed) for seed in range(200)]
    assert all(result.converged for result in results)
    assert np.mean([result.ci_low[0] <= truth <= result.ci_high[0] for result in results]) >= 0.92


def test_a_common_cause_under_repair_comes_again_and_again(write):
    members = '<basic-event name="A"/><basic-event name="B"/>'
    rates = '<float value="0"/><float value="2e-4"/><float value="0.5"/><system-mission-time/>'
    text = f"""<opsa-mef><define-fault-tree name="F"><define-gate name="T"><and>{members}</and></define-gate>
    </define-fault-tree>
    <define-CCF-group name="G" model="beta-factor"><members>{members}</members>
    <distribution><GLM>{rates}</GLM></distribution>
    <factor><float value="0.1"/></factor></define-CCF-group></opsa-mef>"""
    split = parse(
        "T or C G; G and A B; C lambda=2e-5 repair=0.5;" + "A lambda=1.8e-4 repair=0.5; B lambda=1.8e-4 repair=0.5;"
    )
    assert_matches(ftis.estimate(ftis.load(write("pair.xml", text)), 50_000), static_curve(split, [50_000]))


@pytest.mark.slow
def test_the_hunt_finds_a_planted_error(monkeypatch):
    *_, sound = hunt(["static"], 1, math.inf, trees=2)
    assert sound.answers.total() >= 8 and not sound.wrong
    monkeypatch.setattr("ftis.hunt.search._truth", lambda problem: [Point.exact(0.123)] * len(problem.times))
    assert next(hunt(list(FAMILIES), 1, math.inf)).wrong


def test_a_small_find_that_the_budget_leaves_open_withdraws_the_interval(monkeypatch):
    tree = parse("T and A B; A lambda=1e-3 mttr=1; B lambda=1e-3 mttr=1; R ru_f A B;")
    look_closer = Horizons._look_closer

    def too_late(self, horizon, share):
        self.runner.seconds = 1e-9
        look_closer(self, horizon, share)

    monkeypatch.setattr(Horizons, "_look_closer", too_late)
    assert ftis.estimate(tree, 100, method="guided", rel_error=0.2).converged
    monkeypatch.setattr("ftis.methods.guided.horizons.MissedProbability.is_suspicious", lambda *_: True)
    assert ftis.estimate(tree, 100, method="guided", rel_error=0.2).supported == (False,)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 8))
def test_a_small_find_beside_an_easy_failure_is_not_waved_through(seed):
    """A twenty-third of the answer lies in a starved crew, and the rest is estimated with next to no variance."""
    busy = [ftis.Event(f"Busy{i}", failure_rate=0.031, repair_rate=0.03, priority=2) for i in range(4)]
    starved = [ftis.Event(f"Starved{i}", failure_rate=7.2e-6, repair_rate=1.0, priority=1) for i in range(4)]
    crew = ftis.Crew("Crew", [event.name for event in busy + starved], order="priority")
    gates = [ftis.Gate("T", "or", ["All", "Easy"]), ftis.Gate("All", "and", [event.name for event in starved])]
    tree = ftis.Tree("T", [*gates, *busy, *starved, crew, ftis.Event("Easy", failure_rate=3.6e-12, repair_rate=0.29)])
    (truth,) = ftis.estimate(tree, 467, measure="mean-frequency", method="exact").probability
    blind = problems.Problem(tree, np.array([467.0]), measure=MEASURES["mean-frequency"], likeliest_states=1)
    (point,) = solve(blind, Options(method="guided", rel_error=0.02, seed=seed), Runner(3)).points
    assert truth > 1.03 * 3.6e-12
    assert abs(point.value - truth) < 4 * point.error if point.is_supported else truth < point.high


@pytest.mark.slow
def test_a_long_order_in_a_queue_is_not_missed_beside_a_rival():
    tree = parse(
        "T or G Rival; G pand E5 H I; H por J E4; J pand E3 E2; I por E1 E6; S seq E5 E1; R ru_p E1 E2 E3 E4 E5 E6;"
        "E1 lambda=2e-5 repair=.7 prio=1; E2 lambda=6e-4 repair=4.5 prio=1; E3 lambda=1.5e-5 repair=.9 prio=2;"
        "E4 lambda=6e-5 repair=.5 prio=3; E5 lambda=1.5e-3 repair=3.4 prio=3; E6 lambda=5e-3 repair=.4 prio=3;"
        "Rival lambda=3e-15 repair=5;"
    )
    (truth,) = whole_chain(tree, [8500], "mean-frequency")
    (point,) = solved_with(tree, 8500, "mean-frequency", 1, rel_error=0.02, seed=2).points
    assert abs(point.value - truth) <= 4.5 * point.error if point.is_supported else point.high >= truth
    assert_matches(ftis.estimate(tree, 8500, measure="mean-frequency", method="scenario"), truth)

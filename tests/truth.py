"""Reference answers, most of which share no code with ftis, and the comparisons that the tests use."""

import itertools
import math
from pathlib import Path

import numpy as np
from hypothesis import strategies

import ftis
from ftis import Event, Gate, Tree
from ftis.formats import galileo
from ftis.methods.exact.method import exact_curve
from ftis.methods.options import Options
from ftis.methods.problem import Problem
from ftis.model.measures import MEASURES
from ftis.runtime.runner import Runner

MODELS = Path(__file__).parents[1] / "models"
STORED = Path(__file__).parent / "stored"


def parse(text):
    return galileo.read("toplevel T;" + text, "test.dft")


def close(value, expected, relative=1e-9):
    return abs(value - expected) <= relative * abs(expected) or value == expected


def assert_matches(result, expected, precision=0.02, sigmas=4.5):
    """Within its own error bar, which must be small."""
    assert result.converged, result.warnings
    for value, error, truth in zip(
        np.ravel(result.probability), np.ravel(result.std_error), np.ravel(expected), strict=True
    ):
        assert error <= precision * truth
        assert abs(value - truth) <= sigmas * error + 1e-8 * truth, (value, error, truth)


def whole_chain(tree, times, measure):
    """One Markov chain over the tree, where `estimate` would take a shortcut."""
    problem = Problem(tree, np.array(times, float), measure=MEASURES[measure])
    curve = exact_curve(problem, Options(), Runner(60), 20, whole=True)
    assert curve.details["solver"] == "chain"
    return [point.value for point in curve.points]


def holds(tree, down):
    failed = {event.name: event.name in down for event in tree.events}
    for gate in tree.gates:
        count, size = sum(failed[child] for child in gate.children), len(gate.children)
        rules = {"and": count == size, "or": count > 0, "not": count == 0, "xor": count == 1}
        failed[gate.name] = count >= gate.threshold if gate.kind == "vote" else rules[gate.kind]
    return failed[tree.top]


def subsets(tree):
    names = [event.name for event in tree.events]
    return [frozenset(itertools.compress(names, bits)) for bits in itertools.product((0, 1), repeat=len(names))]


def chance_of(down, chances):
    return math.prod(chance if name in down else 1 - chance for name, chance in chances.items())


def exponential_of(rates, time):
    """exp(Q·time) from off-diagonal rates, by a positive series and squaring, which keeps tiny entries accurate."""
    speed = max(rates.sum(axis=1).max(), 1e-300) * time
    halvings = max(math.ceil(math.log2(speed)), 0)
    shifted = (rates * time + np.diag(speed - rates.sum(axis=1) * time)) / 2**halvings
    term = total = np.eye(len(rates))
    for order in range(1, 30):
        term = term @ shifted / order
        total = total + term
    for _ in range(halvings + 1):
        step = total / total.sum(axis=1, keepdims=True)
        total = step @ step
    return step


def static_curve(tree, times, absorbing=True):
    """F(t), or U(t), of a static tree, from its chain over all subsets of events."""
    states = subsets(tree)
    index, failed = (
        {state: place for place, state in enumerate(states)},
        np.array([holds(tree, state) for state in states]),
    )
    rates = np.zeros((len(states), len(states)))
    for state, event in itertools.product(states, tree.events):
        if not (absorbing and failed[index[state]]):
            rates[index[state], index[state ^ {event.name}]] = (
                event.repair_rate if event.name in state else event.failure_rate
            )
    start = np.array([chance_of(state, {event.name: event.probability for event in tree.events}) for state in states])
    return [float(start @ exponential_of(rates, time) @ failed) for time in times]


def small_chain(transitions, time):
    """The chance of being in "down" at the time, from a dict {(from, to): rate} whose first key leaves the start."""
    names = list(dict.fromkeys(itertools.chain(*transitions)))
    rates = np.zeros((len(names), len(names)))
    for (source, target), rate in transitions.items():
        rates[names.index(source), names.index(target)] = rate
    return exponential_of(rates, time)[0, names.index("down")]


@strategies.composite
def constant_trees(draw, kinds=("and", "or", "vote"), chances=(1e-3, 0.01, 0.1, 0.3, 0.5, 0.8, 0.95)):
    """Gates take their inputs from all that came before, so events and gates are shared."""
    names = [f"e{index}" for index in range(draw(strategies.integers(2, 6)))]
    elements = [Event(name, probability=draw(strategies.sampled_from(chances))) for name in names]
    for index in range(draw(strategies.integers(2, 7))):
        kind = draw(strategies.sampled_from(kinds))
        fewest, most = {"not": (1, 1), "xor": (2, 2)}.get(kind, (2, 4))
        children = draw(
            strategies.lists(strategies.sampled_from(names[::-1]), min_size=fewest, max_size=most, unique=True)
        )
        elements.append(Gate(f"g{index}", kind, children, 2 if kind == "vote" else None))
        names.append(f"g{index}")
    return Tree(names[-1], elements)


def random_dynamic_tree(random, scale):
    """Every dynamic element at random. It may break a rule, and is then refused."""
    names = [f"e{index}" for index in range(random.randint(3, 6))]
    events, elements = list(names), []
    for name in names:
        rate = {"failure_rate": scale * random.uniform(0.3, 3), "phases": random.choice((1, 1, 1, 2))}
        figures = {"probability": min(scale, 0.4)} if random.random() < 0.12 else rate
        elements.append(Event(name, dormancy=random.choice((0, 0.3, 1)), **figures))
    unused = list(names)
    for index in range(random.randint(2, 4)):
        kind = random.choice(("and", "or", "vote", "pand", "por", "spare", "spare"))
        children = random.sample(events if kind == "spare" else names, random.randint(2, 3))
        elements.append(Gate(f"g{index}", kind, children, 2 if kind == "vote" else None))
        names.append(f"g{index}")
        unused = [name for name in unused if name not in children] + [f"g{index}"]
    elements.append(Gate("T", random.choice(("and", "or")), [name for name in unused if name not in events]))
    for index in range(random.randint(0, 2)):
        elements.append(
            ftis.Dependency(f"d{index}", random.choice(names), random.sample(events, 2), random.choice((1, 0.3)))
        )
    if random.random() < 0.4:
        elements.append(ftis.Restriction("r", random.choice(("seq", "mutex")), random.sample(names, 2)))
    return Tree("T", elements)

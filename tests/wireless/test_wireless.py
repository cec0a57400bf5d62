"""Duplication against balancing, and power over the phases."""

import numpy as np
import pytest
from truth import MODELS, close

import ftis


def diamond(rates):
    whole, half = np.exp(-(2**rates - 1) / 20), np.exp(-(2 ** (rates / 2) - 1) / 20)
    return {
        "worst": (np.maximum(2 * whole - 1, 0), np.maximum(4 * half - 3, 0)),
        "independent": (1 - (1 - whole**2) ** 2, half**4),
        "best": (np.minimum(2 * whole, 1), half),
    }


def test_the_diamond_matches_a_fine_grid():
    found, rates = ftis.compare_strategies(20), np.linspace(0.01, 9, 1_000_000)
    for dependence, curves in diamond(rates).items():
        for strategy, curve in zip(("duplication", "balancing"), curves, strict=True):
            own = found.curves[dependence][strategy]
            assert close(own["best_goodput"], (rates * curve).max(), 1e-5) and close(
                own["best_rate"], rates[(rates * curve).argmax()], 1e-4
            )
        gaps = curves[0] - curves[1]
        flips = rates[:-1][gaps[:-1] * gaps[1:] < 0]
        assert len(flips) == len(found.crossovers[dependence])
        assert all(
            close(flip["rate"], rate, 1e-4) for flip, rate in zip(found.crossovers[dependence], flips, strict=True)
        )


def service(write, paths, rate, reliability, more=""):
    return write(
        "service.toml",
        f'paths = {paths}\n{more}\n[[phase]]\nname = "all"\nduration = '
        f"1\nrate = {rate}\nreliability = {reliability}\nmultipath = true\n",
    )


@pytest.mark.parametrize("dependence", ["independent", "worst"])
@pytest.mark.parametrize(
    ("paths", "rate", "reliability"), [([[3, 1], [2]], 1, 0.99), ([[1, 2], [0.7]], 6, 0.6), ([[9, 9], [0.01]], 2, 0.9)]
)
def test_power_matches_a_brute_force_search(write, paths, rate, reliability, dependence):
    plan = ftis.plan_power(service(write, paths, rate, reliability, f'dependence = "{dependence}"'))

    def meets(strategy, powers):
        needed = 2 ** (rate / (2 if strategy == "balancing" else 1)) - 1
        a, b, c = (
            np.exp(-needed / (gain * np.maximum(power, 1e-30)))
            for gain, power in zip([*paths[0], *paths[1]], powers, strict=True)
        )
        independent = {"single path": a * b, "balancing": a * b * c, "duplication": 1 - (1 - a * b) * (1 - c)}
        worst = {"single path": a + b - 1, "balancing": a + b + c - 2, "duplication": np.maximum(a + b - 1, c)}
        return (independent if dependence == "independent" else worst)[strategy] >= reliability - 1e-9

    # Every division of a total between the three links, each with the least total that will do.
    first, second = (part.ravel() for part in np.meshgrid(*[np.linspace(0, 1, 161)] * 2))
    shares = np.array([first * second, first * (1 - second), 1 - first])
    for option in plan.options:
        low, high = np.full(len(first), 1e-3), np.full(len(first), 1e9)
        for _ in range(30):
            is_enough = meets(option["strategy"], shares * np.sqrt(low * high))
            low, high = np.where(is_enough, low, np.sqrt(low * high)), np.where(is_enough, np.sqrt(low * high), high)
        assert 0.995 * high.min() <= option["total"] <= 1.00001 * high.min()
        assert meets(option["strategy"], [*np.concatenate(option["phases"][0]["powers"]), 0][:3])
    assert close(plan.total, min(option["total"] for option in plan.options), 1e-6)


def test_later_power_is_discounted(write):
    file = service(write, [[1]], 1, 0.9, "discount = 0.5")
    file.write_text(
        file.read_text() + '[[phase]]\nname = "later"\nduration = 2\nrate = 2\nreliability = 0.9\ndisturbance = 0.5\n'
    )
    assert close(ftis.plan_power(file).total, (0.5 * 1 + 0.375 * 3 / 0.5) / np.log(2) / -np.log(0.9))


@pytest.mark.parametrize(("reliability", "more"), [(1, ""), (0.999, "max_power = 1")])
def test_a_requirement_that_no_power_meets(write, reliability, more):
    with pytest.raises(ftis.InputError, match="no power"):
        ftis.plan_power(service(write, [[1]], 1, reliability, more))


def test_the_plots(run, tmp_path):
    assert run("network", "strategy", "--snr", "13,10", "--db", "--plot", tmp_path / "strategy.svg").status == 0
    vary = ("--vary", "discount=0.3,1", "--vary", "survival.duration=0,5")
    assert run("network", "power", MODELS / "factory-link.toml", *vary, "--plot", tmp_path / "map.svg").status == 0
    assert "goodput" in (tmp_path / "strategy.svg").read_text()
    assert all(name in (tmp_path / "map.svg").read_text() for name in ("single path", "duplication over 3 paths"))

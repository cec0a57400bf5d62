"""Importance sampling beyond trees: exponential tilting for sums, and a change of drift for hybrid diffusions."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from ftis.core.arrays import Array, Stop, padded
from ftis.core.compiled import prepare
from ftis.core.curve import Point, points_of
from ftis.core.moments import RUN, add_moments
from ftis.core.runner import Runner, split
from ftis.core.streams import new_stream, stream_key
from ftis.core.tally import Tally
from ftis.errors import InputError, require_choice, require_number
from ftis.estimation.options import Options
from ftis.estimation.result import Record
from ftis.splitting.custom import run_model
from ftis.splitting.engine import checked_levels
from ftis.tails.diffusion import DiffusionModel, Mode, sample_pushed

FIRST_RUNS, PIECE_VALUES, CELLS, MOST_PUSH, LEVELS = 4000, 500_000, 800, 4.0, 12


@dataclass(frozen=True, kw_only=True)
class TiltResult(Record):
    """A probability with its 95% interval. For a sum, `theta` is the tilt and `rate` the rate function's value."""

    probability: float
    std_error: float
    ci_low: float
    ci_high: float
    converged: bool
    samples: int
    theta: float | None = None
    rate: float | None = None


class TiltedLaw(NamedTuple):
    """`log_mgf(θ)` is log E[exp(θX)], and infinite where that is. `draw(random, θ, shape)` samples the tilted law."""

    log_mgf: Callable[[float], float]
    draw: Callable[[np.random.Generator, float, tuple[int, int]], Any]


def _family(law: Any) -> TiltedLaw:
    if isinstance(law, TiltedLaw):
        return law
    name = getattr(getattr(law, "dist", None), "name", None)
    require_choice(
        "a law that is not a TiltedLaw",
        name,
        ("norm", "gamma", "erlang", "expon", "chi2", "poisson", "bernoulli", "binom"),
    )
    mean, variance, (low, high) = float(law.mean()), float(law.var()), map(float, law.support())
    require_number("the law's variance", variance, 0, above=True)
    if name == "norm":
        return TiltedLaw(
            lambda t: mean * t + variance * t * t / 2,
            lambda random, t, size: random.normal(mean + variance * t, variance**0.5, size),
        )
    if name == "poisson":
        return TiltedLaw(
            lambda t: low * t + variance * np.expm1(t),
            lambda random, t, size: low + random.poisson(variance * math.exp(t), size),
        )
    if name in ("bernoulli", "binom"):
        trials, odds = round(high - low), special.logit((mean - low) / (high - low))
        return TiltedLaw(
            lambda t: low * t + trials * (np.logaddexp(0, odds + t) - np.logaddexp(0, odds)),
            lambda random, t, size: low + random.binomial(trials, special.expit(odds + t), size),
        )
    scale, shape = variance / (mean - low), (mean - low) ** 2 / variance
    return TiltedLaw(
        lambda t: low * t - shape * math.log1p(-scale * t) if scale * t < 1 else math.inf,
        lambda random, t, size: low + random.gamma(shape, scale / (1 - scale * t), size),
    )


def _tilt(family: TiltedLaw, mean: float) -> tuple[float, float]:
    """The θ that maximises θ·mean − Λ(θ), where Λ'(θ) is that mean; and the maximum."""
    require_number("the mean", mean)

    def loss(theta: float) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            value = float(family.log_mgf(theta)) - theta * mean
        return min(value, 1e100) if not math.isnan(value) else 1e100

    ladder = np.ldexp(1.0, np.arange(-100, 101))
    thetas = np.r_[-ladder[::-1], 0, ladder]
    best = int(np.argmin([loss(theta) + 1e-13 * abs(theta * mean) for theta in thetas]))
    if best in (0, len(thetas) - 1):
        return float(thetas[best]) * math.inf, math.inf
    # The loss is convex but may be infinite close by, which would mislead a search that fits parabolas.
    low, high = thetas[best - 1], thetas[best + 1]
    for _ in range(80):
        left, right = low + (high - low) / 3, high - (high - low) / 3
        low, high = (low, right) if (loss(left), abs(left)) < (loss(right), abs(right)) else (left, high)
    theta = float(low + high) / 2
    return theta, max(-loss(theta), 0.0)


def rate_function(law: Any, mean: float) -> float:
    """Cramér's I(mean): the mean of n terms lies beyond it with a probability near exp(−n·I)."""
    return _tilt(_family(law), mean)[1]


def _sample(
    runs_of: Callable[[tuple[int, int], Stop], Any], largest: int, settings: Options, **extra: float
) -> TiltResult:
    prepare(add_moments, np.empty(0, RUN), np.zeros(1), 0.0, True, np.zeros((3, 1)))
    runner, tally, count = Runner(settings.max_seconds, settings.threads), Tally.empty(1), FIRST_RUNS
    point = Point(0.0, 0.0, 0.0, 1.0, False)
    while count and not runner.is_spent():
        pieces = split(tally.count, count, largest)[:1000]
        tally = sum(runner.map(lambda piece, stop: Tally.of(runs_of(piece, stop), np.ones(1), False), pieces), tally)
        (point,) = points_of(tally, False)
        shortfall = (point.relative_error / settings.rel_error) ** 2 if point.is_supported else 2
        count = (
            math.ceil(tally.count * min(1.05 * shortfall - 1, 4))
            if shortfall > 1 and (point.value or tally.count < 1e6)
            else 0
        )
    figures = {"probability": point.value, "std_error": point.error, "ci_low": point.low, "ci_high": point.high} | extra
    return TiltResult(**figures, converged=point.is_supported and not count, samples=tally.count)  # type: ignore[arg-type]


def tilted_sum(law: Any, terms: int, mean: float, *, lower: bool = False, **options: Any) -> TiltResult:
    """The chance that the mean of this many independent terms is at least `mean`; or at most, if `lower`.

    `law` is a frozen SciPy law (norm, gamma, erlang, expon, chi2, poisson, bernoulli, binom) or a `TiltedLaw`. The
    options are `rel_error`, `max_seconds`, `seed` and `threads`.
    """
    settings, family, sign = Options(**options), _family(law), -1 if lower else 1
    require_number("the number of terms", terms, 1, 1e7, whole=True)
    theta, rate = _tilt(family, mean)
    if sign * theta == math.inf:
        return TiltResult(probability=0.0, std_error=0.0, ci_low=0.0, ci_high=0.0, converged=True, samples=0, rate=rate)
    theta = theta if sign * theta > 0 else 0.0  # on the near side of the law's mean, the event is not rare

    def runs_of(piece: tuple[int, int], stop: Stop) -> Any:
        runs = np.zeros(0 if stop[0] else piece[1], RUN)
        sums = np.sum(family.draw(np.random.default_rng([settings.seed, piece[0]]), theta, (len(runs), terms)), axis=1)
        is_hit = sign * (sums - terms * mean) >= -1e-12 * abs(terms * mean)
        runs["log_weight"] = np.where(is_hit, terms * family.log_mgf(theta) - theta * sums, -np.inf)
        return runs

    return _sample(runs_of, max(PIECE_VALUES // terms, 1), settings, theta=theta, rate=rate)


def _pushes(model: DiffusionModel, steps: int) -> tuple[Array, float]:
    """The best added drift is σ² ∂ log h/∂x, where h is the chance of crossing in the time left. A rough h from the
    backward equation will do, since it sets only the variance."""
    (modes, barrier), start = model.data(), model.initial[0]
    reach = min(4 * modes["spread"].max() * math.sqrt(steps), 3 * (barrier - start) + 8 * modes["spread"].max())
    lowest = float(min([start, *modes["below"][np.isfinite(modes["below"])]]) - reach)
    grid, width = np.linspace(lowest, barrier, CELLS + 1, retstep=True)
    bands = []
    for mode in modes:
        # Exponential fitting keeps the scheme positive, and exact for a constant drift in the long run.
        diffusion = mode["spread"] ** 2 / 2 / width**2
        peclet = ((mode["kept"] - 1) * grid + mode["shift"]) / width / diffusion
        up, down = diffusion / special.exprel(-peclet), diffusion / special.exprel(peclet)
        is_fixed = (grid >= min(mode["above"], barrier)) | (grid <= mode["below"])
        up[is_fixed] = down[is_fixed] = down[0] = 0
        bands.append(np.array([np.r_[0, -up[:-1]], 1 + up + down, np.r_[-down[1:], 0]]))
    chances, pushes = np.tile((grid >= barrier) * 1.0, (len(modes), 1)), np.zeros((steps, len(modes), CELLS))
    for step in reversed(range(steps)):
        for index, mode in enumerate(modes):
            known = np.where(
                grid >= mode["above"],
                chances[mode["up"]],
                np.where(grid <= mode["below"], chances[mode["down"]], chances[index]),
            )
            chances[index] = linalg.solve_banded((1, 1), bands[index], known)
        pushes[step] = np.diff(np.log(np.maximum(chances, 1e-300))) / width * modes["spread"][:, None]
    return pushes.clip(-MOST_PUSH, MOST_PUSH), lowest


def barrier_crossing(
    modes: Mode | Mapping[str, Mode],
    *,
    barrier: float,
    horizon: float,
    start: float = 0.0,
    steps: int = 400,
    method: str = "girsanov",
    **options: Any,
) -> Any:
    """The chance that a diffusion from `start`, in the first of its `modes`, reaches the `barrier` above it by the
    horizon.

    `method` is girsanov, with the options of `tilted_sum`; or splitting, with `levels` and the options of `split`.
    """
    modes = {"only": modes} if isinstance(modes, Mode) else modes
    require_choice("the method", method, ("girsanov", "splitting"))
    require_number("the number of modes", len(modes), 1, 20)
    require_number("the start", start)
    require_number("the barrier", barrier, start, above=True)
    require_number("the horizon", horizon, 0, above=True)
    require_number("the number of steps", steps, 1, 50_000 // len(modes), whole=True)
    model = DiffusionModel(modes, start, barrier, horizon / steps)
    if method == "splitting":
        levels = checked_levels(options.pop("levels", np.linspace(start, barrier, LEVELS + 1)[1:].tolist()))
        if levels[-1] != barrier:
            raise InputError("the last level must be the barrier")
        return run_model(model, levels, steps, **options)
    settings = Options(**options)
    fixed = (model.data(), model.initial, *_pushes(model, steps), stream_key(settings.seed, "girsanov"))
    prepare(sample_pushed, *fixed, 0, np.zeros(0, RUN), np.zeros(2), new_stream(), np.zeros(1, np.int64))

    def runs_of(piece: tuple[int, int], stop: Stop) -> Any:
        runs = np.zeros(piece[1], RUN)
        return runs[: sample_pushed(*fixed, piece[0], runs, padded(np.zeros(2)), new_stream(), stop)]

    return _sample(runs_of, 20_000, settings)

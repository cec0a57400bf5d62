"""Laws of a part's life and of its repair time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from statistics import NormalDist
from typing import Any

from ftis.errors import InputError, require_choice, require_number, suggestion
from ftis.model.expression import Uncertain, as_number, as_term, build
from ftis.model.means import rate_from_mean
from ftis.model.units import Stated, as_rate, as_time, has_unit, parse_number

MAX_PHASES = 100  # more is a fixed time in all but name
# Outside these a law is a spike or has no usable mean, and its figures leave the range of a double.
SHAPES, MOST_SIGMA, TIMES = (0.05, 1000.0), 10.0, (1e-30, 1e30)
PARAMETERS = {
    "exponential": ("rate",),
    "erlang": ("phases", "rate"),
    "weibull": ("shape", "scale"),
    "gamma": ("shape", "scale"),
    "lognormal": ("mu", "sigma"),
    "normal": ("mean", "sd"),
    "uniform": ("low", "high"),
    "fixed": ("time",),
}
_LIMITS: dict[str, tuple[float, float]] = {
    **dict.fromkeys(("rate", "scale", "sd", "high", "time"), TIMES),
    "phases": (1, MAX_PHASES),
    "shape": SHAPES,
    "mu": (math.log(TIMES[0]), math.log(TIMES[1])),
    "sigma": (1 / SHAPES[1], MOST_SIGMA),
    **dict.fromkeys(("mean", "low", "location"), (0, TIMES[1])),
}
_TIMES = ("scale", "mean", "sd", "low", "high", "time", "median", "location")
_OTHER_ARGUMENTS = {"exponential": ("mean",), "lognormal": ("median", "mean", "ef"), "weibull": ("location",)}
Z_OF_ERROR_FACTOR = NormalDist().inv_cdf(0.95)  # an error factor is the 95th percentile over the median
Figure = float | str  # a number, or text with a unit such as "8h"


@dataclass(frozen=True)
class Law:
    """The law of a life or of a repair time. Make one as `Law.weibull(shape=1.5, scale="20y")`.

    A parameter may be `Uncertain`. The normal law is cut off at 0. A Weibull law may start at a `location`.
    """

    family: str
    parameters: tuple[float, ...]
    _: KW_ONLY
    location: float = 0.0

    def __post_init__(self) -> None:
        require_choice("the law", self.family, PARAMETERS)
        names = PARAMETERS[self.family]
        if not isinstance(self.parameters, list | tuple) or len(self.parameters) != len(names):
            raise InputError(f"the law {self.family} takes {' and '.join(names)}")
        values = tuple(self._checked(name, value) for name, value in zip(names, self.parameters, strict=True))
        if self.family == "uniform" and values[0] >= values[1]:
            raise InputError(f"the law uniform needs low under high, not {values[0]:g} and {values[1]:g}")
        object.__setattr__(self, "parameters", values)
        object.__setattr__(self, "location", self._checked("location", self.location))
        if self.location and self.family != "weibull":
            raise InputError(f"only a Weibull law has a location, and not the law {self.family}")

    def _checked(self, name: str, given: Any) -> float:
        what = f"the {name} of the law {self.family}"
        value = as_rate(given, what) if name == "rate" else as_time(given, what)
        if has_unit(value) and name not in (*_TIMES, "rate") and isinstance(given, str):
            raise InputError(f"{what} has no unit")
        if name == "phases" and isinstance(value, float) and value.is_integer():
            value = int(value)
        require_number(what, value, *_LIMITS[name], whole=name == "phases")
        return value if isinstance(value, float) or name == "phases" else float(value)

    @property
    def figures(self) -> dict[str, float]:
        """By name: its parameters, and its location if it has one."""
        named = dict(zip(PARAMETERS[self.family], self.parameters, strict=True))
        return named | ({"location": self.location} if self.location else {})

    def _with_figures(self, figures: Mapping[str, Any]) -> "Law":
        others = dict(figures)
        return replace(self, parameters=tuple(map(others.pop, PARAMETERS[self.family])), **others)

    def __str__(self) -> str:
        pairs = self.figures.items()
        return f"{self.family}({','.join(f'{name}={figure_text(value, name)}' for name, value in pairs)})"

    @classmethod
    def exponential(cls, rate: Figure | None = None, *, mean: Figure | None = None) -> "Law":
        return law_named("exponential", (), _given(rate=rate, mean=mean))

    @classmethod
    def erlang(cls, phases: int, rate: Figure) -> "Law":
        return law_named("erlang", (phases, rate))

    @classmethod
    def weibull(cls, shape: float, scale: Figure, *, location: Figure = 0.0) -> "Law":
        return law_named("weibull", (shape, scale), {"location": location})

    @classmethod
    def gamma(cls, shape: float, scale: Figure) -> "Law":
        return law_named("gamma", (shape, scale))

    @classmethod
    def rayleigh(cls, scale: Figure) -> "Law":
        return law_named("rayleigh", (scale,))

    @classmethod
    def lognormal(
        cls,
        mu: float | None = None,
        sigma: float | None = None,
        *,
        median: Figure | None = None,
        mean: Figure | None = None,
        ef: float | None = None,
    ) -> "Law":
        """`ef`, the error factor, is the 95th percentile over the median."""
        return law_named("lognormal", (), _given(mu=mu, sigma=sigma, median=median, mean=mean, ef=ef))

    @classmethod
    def normal(cls, mean: Figure, sd: Figure) -> "Law":
        return law_named("normal", (mean, sd))

    @classmethod
    def uniform(cls, low: Figure, high: Figure) -> "Law":
        return law_named("uniform", (low, high))

    @classmethod
    def fixed(cls, time: Figure) -> "Law":
        return law_named("fixed", (time,))

    @property
    def mean(self) -> float:
        first, second = self.parameters[0], self.parameters[-1]
        if self.family == "normal":
            cut = NormalDist().pdf(first / second) / NormalDist().cdf(first / second)
            return first + second * cut
        means = {
            "exponential": lambda: 1 / first,
            "erlang": lambda: first / second,
            "weibull": lambda: self.location + second * math.gamma(1 + 1 / first),
            "gamma": lambda: first * second,
            "lognormal": lambda: math.exp(first + second**2 / 2),
        }
        return means.get(self.family, lambda: (first + second) / 2)()

    def scaled(self, factor: float) -> "Law":
        """Every time multiplied by the factor."""
        steps = {"rate": "div", "mu": "add", **dict.fromkeys(_TIMES, "mul")}

        def changed(name: str, value: float) -> float:
            by = build("log", as_term(factor)) if name == "mu" else as_term(factor)
            return as_number(build(steps[name], as_term(value), by)) if name in steps else value

        return self._with_figures({name: changed(name, value) for name, value in self.figures.items()})


@dataclass(frozen=True)
class HazardShare(Law):
    """What lowering makes of a life under a common cause: this `share` of its hazard. `mean` is that of the whole."""

    _: KW_ONLY
    share: float

    @property
    def figures(self) -> dict[str, float]:
        return super().figures | {"share": self.share}


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def figure_text(value: Any, name: str = "") -> str:
    """As it was written, where that is known and can be read again."""
    if isinstance(value, Stated) and name != "mu" and not value.source:
        return value.text.replace(" ", "")
    return repr(float(value)).removesuffix(".0")


def bound_arguments(
    what: str, names: Sequence[str], placed: Sequence[Any], named: Mapping[str, Any], others: Sequence[str] = ()
) -> dict[str, Any]:
    """Arguments by place and by name, as one mapping. `others` can only be named."""
    if len(placed) > len(names):
        raise InputError(f"{what} takes {' and '.join(names)}, not {len(placed)} arguments")
    values = dict(zip(names, placed, strict=False))
    for name, value in named.items():
        if name not in (*names, *others):
            advice = suggestion(name, (*names, *others)) or f"; it takes {' and '.join(names)}"
            raise InputError(f'{what} has no argument "{name}"{advice}')
        if name in values:
            raise InputError(f"{what} is given its {name} twice")
        values[name] = value
    return values


def law_named(family: str, placed: Sequence[Any], named: Mapping[str, Any] | None = None) -> Law:
    """Under any of the names that files use."""
    family = {"dirac": "fixed"}.get(family, family)
    require_choice("the law", family, [*PARAMETERS, "rayleigh"])
    what, names = f"the law {family}", PARAMETERS.get(family, ("scale",))
    values = bound_arguments(what, names, placed, named or {}, _OTHER_ARGUMENTS.get(family, ()))
    for same in (("rate", "mu", "median", "mean"), ("sigma", "ef")):
        if len(given := [name for name in same if name in values]) > 1:
            raise InputError(f"{what} takes {given[0]} or {given[1]}, not both")
    if "ef" in values:
        values["sigma"] = _sigma_of(values["ef"], f"ef, the error factor of {what},")
    if "median" in values:
        values["mu"] = _converted("median", values["median"], f"the median of {what}")
    if family == "exponential" and "mean" in values:
        values["rate"] = _converted("mean", values["mean"], f"the mean of {what}")
    if family == "lognormal" and "mean" in values:
        if "sigma" not in values:
            raise InputError(f"{what} is missing its sigma or its ef")
        values["mu"] = _mu_of(values["mean"], Law("lognormal", (0.0, values["sigma"])).parameters[1], what)
    if missing := [name for name in names if name not in values]:
        raise InputError(f"{what} is missing its {' and '.join(missing)}")
    if family == "rayleigh":
        return Law("weibull", (2.0, _converted("rayleigh", values["scale"], f"the scale of {what}")))
    return Law(family, tuple(values[name] for name in names), location=values.get("location", 0.0))


def _sigma_of(error_factor: Any, what: str) -> float:
    factor = parse_number(error_factor, what, None) if isinstance(error_factor, str) else error_factor
    require_number(what, factor, 1, above=True)
    return as_number(build("div", build("log", as_term(factor)), Z_OF_ERROR_FACTOR))


def _mu_of(mean: Any, sigma: float, what: str) -> float:
    log_mean = _converted("median", mean, f"the mean of {what}")
    mu = as_number(build("sub", as_term(log_mean), build("mul", as_term(sigma), as_term(sigma), 0.5)))
    return Stated(mu, f"{mu!r}h") if has_unit(log_mean) and not isinstance(mu, Uncertain) else mu


def _converted(kind: str, given: Any, what: str) -> float:
    time = as_time(given, what)
    require_number(what, time, *TIMES)
    if kind == "mean":
        return rate_from_mean(time, what)
    if isinstance(time, Uncertain):
        term = time.expression
        steps = {"median": ("log", term), "rayleigh": ("mul", math.sqrt(2), term)}
        return as_number(build(*steps[kind]))  # type: ignore[arg-type]
    value = math.log(time) if kind == "median" else math.sqrt(2) * time
    return Stated(value, f"{value!r}h") if has_unit(time) else value


def as_law(given: Any) -> Law:
    """A Law, or a frozen SciPy law of one of its families."""
    if isinstance(given, Law):
        return given
    name = getattr(getattr(given, "dist", None), "name", None)
    if name is None:
        raise InputError(f"expected a Law or a frozen SciPy law, not {given!r:.60}")
    shapes, start, scale = given.dist._parse_args(*given.args, **given.kwds)
    forms = {
        "expon": lambda: Law.exponential(mean=scale),
        "erlang": lambda: Law.erlang(shapes[0], 1 / scale),
        "weibull_min": lambda: Law.weibull(shapes[0], scale, location=start),
        "gamma": lambda: Law.gamma(shapes[0], scale),
        "rayleigh": lambda: Law.rayleigh(scale),
        "lognorm": lambda: Law.lognormal(median=scale, sigma=shapes[0]),
        "norm": lambda: Law.normal(start, scale),
        "uniform": lambda: Law.uniform(start, start + scale),
    }
    require_choice("a SciPy law", name, forms)
    if start and name not in ("norm", "uniform", "weibull_min"):
        raise InputError(f"the SciPy law {name} must have loc=0, not {start:g}")
    return forms[name]()

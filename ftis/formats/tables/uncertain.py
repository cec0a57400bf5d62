"""The columns of a table that make a row's figures uncertain."""

import math
from typing import Any

from ftis.errors import InputError, Origin, require_number
from ftis.model.expression import Uncertain, as_number, build
from ftis.model.laws import Z_OF_ERROR_FACTOR, Law

UNCERTAIN_FIELDS = "failures", "exposure", "error_factor", "first_spread", "second_spread", "correlation"
JEFFREYS_SHAPE = 0.5  # of the gamma prior that stands for knowing nothing


def rate_from_records(failures: float, exposure: float, name: str = "") -> Uncertain:
    """Its mean is (failures + 1/2) / exposure, so it is above 0 even if nothing has failed."""
    return Uncertain.gamma(JEFFREYS_SHAPE, 0, failures=failures, exposure=exposure, name=name)


def _rate(rate: float | None, given: dict[str, float], name: str) -> Uncertain:
    failures, exposure, factor = (given.get(key) for key in UNCERTAIN_FIELDS[:3])
    require_number("EF, the error factor,", 1 if factor is None else factor, 1, 1e6)
    if failures is None and exposure is None:
        if not rate:
            raise InputError("an error factor needs a failure rate above 0")
        return Uncertain.lognormal(rate, factor or 1, name=name)
    if failures is None or not exposure:
        raise InputError("give both the failures and the operating hours in which they were counted")
    require_number("the number of failures", failures, 0, 1e12)
    require_number("the operating hours", exposure, 0, above=True)
    if not rate and factor is None:
        return rate_from_records(failures, exposure, name)
    if not rate or (factor or 1) == 1:
        raise InputError("to weigh a rate against counted failures, give it an EF above 1; or leave one of them out")
    # The gamma prior has the mean and the variance of the lognormal law.
    shape = 1 / math.expm1((math.log(factor or 1) / Z_OF_ERROR_FACTOR) ** 2)
    return Uncertain.gamma(shape, shape / rate, failures=failures, exposure=exposure, name=name)


def _joint_law(law: Law, given: dict[str, float], name: str) -> Law:
    """The logs of its two parameters are jointly normal. The mu of a lognormal law is a log already."""
    if (
        len(law.parameters) != 2
        or law.family not in ("weibull", "gamma", "lognormal")
        or not given.keys() >= {*UNCERTAIN_FIELDS[3:5]}
    ):
        raise InputError("the two spreads are those of a Weibull, gamma or lognormal life, and both are needed")
    correlation = given.get("correlation", 0.0)
    require_number("the correlation", correlation, -1, 1)
    first, other = (Uncertain.normal(0, 1, name=f"{name} {word}").expression for word in ("first", "second"))
    second = build("add", build("mul", correlation, first), build("mul", math.sqrt(1 - correlation**2), other))
    figures = law.figures
    for key, deviate, field in zip(figures, (first, second), UNCERTAIN_FIELDS[3:5], strict=False):
        require_number("a spread", given[field], 0, 100)
        shift, value = build("mul", float(given[field]), deviate), float(figures[key])
        figures[key] = as_number(
            build("add", value, shift) if key == "mu" else build("mul", value, build("exp", shift))
        )
    return law._with_figures(figures)


def with_uncertainty(fields: dict[str, Any], row_name: str, origin: Origin) -> dict[str, Any]:
    """The parts of one row share its draws, since they share its evidence."""
    given = {key: float(fields.pop(key)) for key in UNCERTAIN_FIELDS if key in fields}
    try:
        if not given.keys().isdisjoint(UNCERTAIN_FIELDS[3:]):
            if "life" not in fields:
                raise InputError("a spread needs a law of the life")
            fields["life"] = _joint_law(fields["life"], given, row_name)
        if not given.keys().isdisjoint(UNCERTAIN_FIELDS[:3]):
            if "life" in fields or "probability" in fields:
                raise InputError("failures, operating hours and an error factor belong to a constant failure rate")
            fields["failure_rate"] = _rate(fields.get("failure_rate"), given, f"the rate of {row_name}")
    except InputError as error:
        raise InputError(f'"{row_name}": {error}', origin) from None
    return fields

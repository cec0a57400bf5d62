"""fit(): laws of life and failure rates from field data, with their uncertainty."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from ftis.decisions.likelihood import FAMILIES, Fitted, fit_law, plotting_positions
from ftis.errors import InputError, Origin, located, require_choice
from ftis.formats.tables.data_sheet import Data
from ftis.formats.tables.field_data import Records, read_field_data
from ftis.formats.tables.uncertain import JEFFREYS_SHAPE
from ftis.formats.tables.writer import write_rows
from ftis.interface.display import Displayed
from ftis.interface.files import PathLike
from ftis.interface.keywords import checked_keywords
from ftis.interface.record import Record
from ftis.model.laws import Law, law_named
from ftis.runtime.progress import report

LEAST_FAILURES = 3  # at different times, for a law of two parameters
FEW_FAILURES = 10  # with fewer, the ranking and the bounds are rough
ENDS = (0.05, 0.95)


@dataclass(frozen=True, kw_only=True, repr=False)
class Fits(Record, Displayed):
    """Each of the `fits` has the `name` of a kind of part, the `law` that fits best or was asked for, and its
    `parameters`, with their 90% `bounds`. Its `ranking` has every law that was tried, the lowest `aic` first."""

    fits: tuple[dict[str, Any], ...]
    time_unit: str | None
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return self._shown_as("text")

    def plot(self) -> Any:
        """The probability plots, as a Matplotlib figure."""
        return self._shown_as("figure")

    def rows(self) -> list[dict[str, Any]]:
        """A table for the `data` of `ftis.load`, with the joint uncertainty of each law's parameters."""
        rows, hours = [], "Operating hours" if self.time_unit else "Operating time"
        for own in self.fits:
            is_rate = own["law"] == "exponential"
            first, second = own.get("spreads", (None, None))
            rows.append(
                {
                    "Part": own["name"],
                    "Failures": own["failures"] if is_rate else None,
                    hours: own["exposure"] if is_rate else None,
                    "Failure law": None if is_rate else str(_law(own["law"], own["parameters"], self.time_unit)),
                    "First spread": first,
                    "Second spread": second,
                    "Correlation": own.get("correlation"),
                }
            )
        return [{key: row[key] for key in row if any(own[key] is not None for own in rows)} for row in rows]

    def save(self, path: PathLike) -> None:
        """Those rows, as a CSV or xlsx file."""
        if Path(path).suffix.lower() not in (".csv", ".xlsx"):
            raise InputError("a table's name must end in .csv or .xlsx", Origin(str(path)))
        rows = self.rows()
        write_rows(path, [list(rows[0]), *(list(row.values()) for row in rows)])


def _law(family: str, parameters: Mapping[str, float], unit: str | None) -> Law:
    own: dict[str, Any] = dict(parameters)
    own |= {"scale": f"{own['scale']!r}{unit}"} if unit and "scale" in own else {}
    return law_named(family, (), own)


def _rate_row(failures: float, exposure: float) -> dict[str, Any]:
    """Without a failure the likeliest rate is 0, which would claim too much. Half of one is counted then."""
    bounds = scipy.stats.gamma(failures + JEFFREYS_SHAPE, scale=1 / exposure).ppf(ENDS).tolist()
    return {
        "law": "exponential",
        "parameters": {"rate": (failures or JEFFREYS_SHAPE) / exposure},
        "bounds": {"rate": bounds},
    }


def _law_row(fitted: Fitted) -> dict[str, Any]:
    spreads, reach = np.sqrt(np.diag(fitted.covariance)), scipy.stats.norm.ppf(ENDS)
    bounds = {
        name: (value + reach * spread if name == "mu" else value * np.exp(reach * spread)).tolist()
        for (name, value), spread in zip(fitted.parameters.items(), spreads, strict=True)
    }
    joint = {"spreads": spreads.tolist(), "correlation": float(fitted.covariance[0, 1] / spreads.prod())}
    return {"law": fitted.family, "parameters": fitted.parameters, "bounds": bounds} | joint


def _is_usable(fitted: Fitted) -> bool:
    try:
        law_named(fitted.family, (), fitted.parameters)
    except InputError:
        return False
    return bool(np.isfinite(fitted.covariance).all() and (np.linalg.eigvalsh(fitted.covariance) > 0).all())


def _criterion(fitted: Fitted) -> float:
    """Akaike's, which charges for each parameter."""
    return 2 * len(fitted.parameters) - 2 * fitted.log_likelihood


def _fit(name: str, records: Records, law: str | None, warnings: list[str]) -> dict[str, Any]:
    failed, suspended = np.array(records.failed), np.array(records.suspended)
    failures, exposure = int(records.failures) + len(failed), records.exposure + math.fsum([*failed, *suspended])
    row: dict[str, Any] = {"name": name, "failures": failures, "suspended": len(suspended), "exposure": exposure}
    if (distinct := len(set(records.failed))) < LEAST_FAILURES:
        if law not in (None, "exponential"):
            cause = f"a {law} law needs {LEAST_FAILURES} failures at different times, and it has {distinct}"
            raise InputError(f'"{name}": {cause}; use --law exponential', records.origin)
        if not (law or records.exposure):
            warnings.append(located(f'"{name}" has too few failures to show wear, so it gets a rate', records.origin))
        return row | _rate_row(failures, exposure) | {"ranking": []}
    ranked = sorted(filter(_is_usable, (fit_law(own, failed, suspended) for own in FAMILIES)), key=_criterion)
    if not (chosen := next((own for own in ranked if law in (None, own.family)), None)):
        raise InputError(f'"{name}": no {law} law that ftis can take fits these lives', records.origin)
    if failures < FEW_FAILURES:
        warnings.append(located(f'"{name}" has only {failures} failures, so its law is rough', records.origin))
    times, shares = plotting_positions(failed, suspended)
    row |= _rate_row(failures, exposure) if chosen.family == "exponential" else _law_row(chosen)
    ranking = [{"law": own.family, "parameters": own.parameters, "aic": _criterion(own)} for own in ranked]
    return row | {"ranking": ranking, "points": {"times": times.tolist(), "shares": shares.tolist()}}


@checked_keywords()
def fit(data: Data, *, law: str | None = None, columns: Mapping[str, str] | None = None) -> Fits:
    """For each kind of part in a table, the law of its life by maximum likelihood.

    `data` is a CSV or xlsx file, a DataFrame, or rows. It has lives, in columns such as Part, Hours and Status; or
    Failures and Operating hours, which give a rate. `law` is exponential, weibull, lognormal or gamma; without it, the
    one with the lowest AIC is taken. `columns` is as in `load`.
    """
    require_choice("the law", FAMILIES[0] if law is None else law, FAMILIES)
    found, has_hours, warnings = read_field_data(data, columns or {})
    fits = list[dict[str, Any]]()
    for name, records in found.items():
        report("fitting", len(fits) / len(found))
        fits.append(_fit(name, records, law, warnings))
    return Fits(fits=tuple(fits), time_unit="h" if has_hours else None, warnings=tuple(warnings))

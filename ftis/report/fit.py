"""Fitted laws, as tables and as probability plots."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ftis.decisions.fit import Fits
from ftis.decisions.likelihood import frozen
from ftis.errors import InputError
from ftis.report.sections import Parts, Section
from ftis.report.text import number

MOST_PANELS = 12
AS_GOOD = 2.0  # a law whose AIC is higher by less fits about as well
SHARES = np.array([1e-4, 0.001, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 0.9, 0.99])  # on the axis


def _figure(name: str, value: float, unit: str | None) -> str:
    return number(value) + {"rate": " /h", "scale": " h"}.get(name, "") * bool(unit)


def _parameters(parameters: Mapping[str, float], unit: str | None) -> str:
    return ", ".join(f"{name} {_figure(name, value, unit)}" for name, value in parameters.items())


def parts_of(found: Fits) -> Parts:
    rows, ranking, unit = [], [], found.time_unit
    for own in found.fits:
        head = [own["name"], f"{own['failures']:,}", f"{own['suspended']:,}", own["law"]]
        for name, value in own["parameters"].items():
            bounds = " to ".join(number(end, 3) for end in own["bounds"][name])
            rows.append([*head, f"{name} {_figure(name, value, unit)}", bounds])
            head = [""] * len(head)
        for place, law in enumerate(own["ranking"]):
            gap = law["aic"] - own["ranking"][0]["aic"]
            remark = "best" if not place else "about as good" if gap < AS_GOOD else ""
            ranking.append(
                [own["name"] * (not place), law["law"], _parameters(law["parameters"], unit), f"{gap:+.1f}", remark]
            )
    sections = [
        Section("The fitted laws", ("part", "failures", "suspended", "law", "parameter", "90% bounds"), rows, (0, 3, 4))
    ]
    sections += [
        Section("All laws, by Akaike's criterion", ("part", "law", "parameters", "AIC", ""), ranking, (0, 1, 2, 4))
    ] * bool(ranking)
    lines = ["a part without a failure is given the rate of half a failure"] * any(
        not own["failures"] for own in found.fits
    )
    is_rate = any(own["law"] == "exponential" and own["failures"] for own in found.fits)
    lines += ["a tree that reads the table of -o takes the mean of a rate, which counts half a failure more"] * is_rate
    return sections, lines + [f"warning: {text}" for text in found.warnings]


def _height(shares: Any) -> Any:
    """On Weibull paper."""
    return np.log(-np.log1p(-np.clip(shares, 1e-12, 1 - 1e-12)))


def figure_of(found: Fits) -> Any:
    from ftis.report.plots import literal, new_figure

    if not (fits := [own for own in found.fits if "points" in own][:MOST_PANELS]):
        raise InputError("a probability plot needs a part with lives, of which at least three are failures")
    columns = min(len(fits), 2 + (len(fits) > 4))
    figure, panels = new_figure(-(-len(fits) // columns), columns)
    for axes, own in zip(panels, fits, strict=False):
        times, heights = np.array(own["points"]["times"]), _height(np.array(own["points"]["shares"]))
        span = np.geomspace(times[0] / 1.5, times[-1] * 1.5, 100)
        for law in sorted(own["ranking"], key=lambda law: law["law"]):
            is_chosen, shares = law["law"] == own["law"], frozen(law["law"], list(law["parameters"].values())).cdf(span)
            axes.plot(
                span, _height(shares), linewidth=2.5 if is_chosen else 1, label=law["law"] + " (taken)" * is_chosen
            )
        axes.plot(times, heights, "o", color="black", markersize=4, label="failures")
        axes.set_yticks(_height(SHARES), [f"{100 * share:g}%" for share in SHARES])
        axes.set(xscale="log", ylim=(heights[0] - 0.7, heights[-1] + 0.7), title=literal(own["name"]))
        axes.set(xlabel="age" + " (h)" * bool(found.time_unit), ylabel="share that has failed")
        axes.legend(fontsize="small")
    for axes in panels[len(fits) :]:
        axes.set_visible(False)
    return figure

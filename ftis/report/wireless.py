"""Networks, strategies and power plans, for people."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ftis.report.text import number, table

if TYPE_CHECKING:
    from ftis.wireless.power import PowerPlan
    from ftis.wireless.reliability import NetworkBounds
    from ftis.wireless.strategy import Strategies

SHOWN_LINKS = 12  # the rest are in the JSON


def _links(links: Sequence[dict[str, Any]]) -> str:
    shown = ", ".join("{source}–{target} ({probability:.10g})".format(**link) for link in links[:SHOWN_LINKS])
    return (shown or "none") + f", and {len(links) - SHOWN_LINKS:,} more" * (len(links) > SHOWN_LINKS)


def _chance(value: float) -> str:
    """With enough digits to show what is missing from 1."""
    return number(value, 6 if value < 0.999 or value == 1 else min(3 - int(np.floor(np.log10(1 - value))), 16))


def network_text(bounds: "NetworkBounds") -> str:
    rows = [[name, _chance(getattr(bounds, name)), ""] for name in ("worst", "independent", "best")]
    rows[1][2] = f"95% interval {_chance(bounds.ci_low)} to {_chance(bounds.ci_high)}" * (bounds.method != "exact")
    parts = [
        f'The probability that "{bounds.source}" reaches "{bounds.target}"',
        table(("dependence", "reliability", ""), rows, [0, 2]),
    ]
    parts.append(
        "the path that sets the worst case: "
        f"{_links(bounds.path)}\nthe cut that sets the best case: {_links(bounds.cut)}"
    )
    rows = [
        [name, _links([bounds.suggestions[name]]), _chance(bounds.suggestions[name]["gives"])]
        for name, *_ in rows
        if name in bounds.suggestions
    ]
    parts += [table(("to raise", "add the link", "which gives"), rows, [0, 1])] if rows else []
    return "\n\n".join([*parts, *(f"warning: {text}" for text in bounds.warnings)])


def strategies_text(outcome: "Strategies", *, by_rate: bool) -> str:
    curves = [
        (dependence, strategy, curve) for dependence, own in outcome.curves.items() for strategy, curve in own.items()
    ]
    rows = [
        [*names, *(number(curve[f"best_{key}"], 5) for key in ("rate", "goodput", "reliability"))]
        for *names, curve in curves
    ]
    parts = [
        f"{len(outcome.snr)} paths of {outcome.hops} Rayleigh links, "
        f"with mean SNR {', '.join(f'{snr:g}' for snr in outcome.snr)}",
        table(("dependence", "strategy", "best rate", "its goodput", "its reliability"), rows, [0, 1]),
    ]
    if by_rate:
        rows = [
            [f"{rate:g}", *names, _chance(curve["reliability"][index]), number(curve["goodput"][index], 5)]
            for index, rate in enumerate(outcome.rates)
            for *names, curve in curves
        ]
        parts.append(table(("rate", "dependence", "strategy", "reliability", "goodput"), rows, [1, 2]))
    flips = {
        name: "; ".join("{then} leads from the rate {rate:.5g}".format(**flip) for flip in own)
        for name, own in outcome.crossovers.items()
    }
    return "\n\n".join(
        [*parts, "\n".join(f"{name}: {text or 'the ranking never flips'}" for name, text in flips.items())]
    )


def strategies_figure(outcome: "Strategies") -> Any:
    from ftis.report.plots import new_figure

    figure, panels = new_figure(1, 2)
    for axes, key in zip(panels, ("reliability", "goodput"), strict=True):
        for (dependence, own), style in zip(outcome.curves.items(), (":", "-", "--"), strict=True):
            for colour, (strategy, curve) in enumerate(own.items()):
                axes.plot(outcome.rates, curve[key], style, color=f"C{colour}", label=f"{strategy}, {dependence}")
                axes.plot(curve["best_rate"], curve[f"best_{key}"], "o", color=f"C{colour}", markersize=4)
            for flip in outcome.crossovers[dependence]:
                axes.axvline(flip["rate"], color="grey", linestyle=style, linewidth=0.8)
        axes.set(xlabel="rate (bit/s/Hz)", ylabel=key)
    panels[0].legend(fontsize="small")
    figure.suptitle(
        f"{len(outcome.snr)} paths of {outcome.hops} links: dots mark the best goodput, and grey lines the crossovers"
    )
    return figure


def power_text(plan: "PowerPlan") -> str:
    from ftis.wireless.power import choice_name

    phases = [
        [phase["name"], number(phase["power"]), " | ".join(", ".join(map(number, path)) for path in phase["powers"])]
        for phase in plan.phases
    ]
    options = [
        [choice_name(option), number(option["total"]), "" if option["feasible"] else "past max_power"]
        for option in plan.options
    ]
    return "\n\n".join(
        [
            f"Best: {choice_name(plan.options[0])}, with a discounted total of {number(plan.total)}",
            table(("phase", "power", "by link, paths apart"), phases, [0, 2]),
            table(("choice", "total", ""), options, [0, 2]),
        ]
    )


def power_figure(winners: dict[str, Any]) -> Any:
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    from ftis.report.plots import literal, new_figure

    figure, (axes,) = new_figure()
    names, cells = np.unique(winners["winners"], return_inverse=True)
    colours = [
        colormaps["tab20"]((2 * index + index // 10) % 20) if name[:4] != "none" else "lightgrey"
        for index, name in enumerate(names)
    ]
    places = []
    for axis in "xy":
        is_chance, values = winners[axis].endswith(".reliability"), np.array(winners[f"{axis}_values"])
        places.append(-np.log10(1 - values) if is_chance else values)
        axes.set(**{f"{axis}label": literal(winners[axis]) + ", in nines" * is_chance})
    axes.grid(False)
    axes.pcolormesh(
        *places, cells.reshape(len(places[1]), -1), cmap=ListedColormap(colours), vmin=-0.5, vmax=len(names) - 0.5
    )
    axes.set_title("The choice that needs the least power")
    figure.legend(
        handles=[Patch(color=colour, label=name) for name, colour in zip(names, colours, strict=True)],
        loc="outside right upper",
        fontsize="small",
    )
    return figure

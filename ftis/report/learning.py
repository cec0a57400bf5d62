"""Predictions, refined biasings and evaluations, for people."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ftis.report.text import number, table

if TYPE_CHECKING:
    from ftis.estimation.prediction import Prediction
    from ftis.evaluation.checkpoints import Evaluation
    from ftis.evaluation.folders import FolderEvaluation
    from ftis.learning.biasing import Biasing

SHOWN_EVENTS = 5  # the rest are in the JSON


def _event_table(events: Sequence[dict[str, Any]], title: str, columns: dict[str, str]) -> str:
    rows = ([event["name"], *(number(event[key], 3) for key in columns)] for event in events[:SHOWN_EVENTS])
    return table((title, *columns.values()), rows, [0])


def _rate_parts(prediction: "Prediction") -> list[str]:
    columns, parts = {"guided_alpha_idle": "guided α" + ", crew idle" * prediction.has_crews}, []
    columns |= {"guided_alpha_busy": "crew busy"} if prediction.has_crews else {}
    columns |= {"guided_beta": "guided β"} if prediction.has_repair else {}
    if "constant" in prediction.methods:
        columns = {"alpha": "constant α"} | ({"beta": "constant β"} if prediction.has_repair else {}) | columns
        alpha, beta = (
            f"{number(value, 3)} (range {number(low, 3)} to {number(high, 3)})"
            for value, (low, high) in (
                (prediction.alpha, prediction.alpha_range),
                (prediction.beta, prediction.beta_range),
            )
        )
        repairs = f"\nand every repair rate by β = {beta}" * prediction.has_repair
        parts.append(f"The method constant multiplies every failure rate by α = {alpha}{repairs}.")
    parts.append("The method guided steers each run toward failure, and then applies a factor for each event's rates.")
    return ["\n".join(parts), _event_table(prediction.events, "most biased", columns)]


def _scenario_parts(prediction: "Prediction") -> list[str]:
    words = (
        "The method scenario draws the few failures that take the top down. α multiplies how often an event is\n"
        "one of them, β how long before the end it fails, and the third factor how often it fails last."
    )
    events = sorted(prediction.events, key=lambda event: -event["scenario_share"])
    return [
        words,
        _event_table(events, "leading", {"scenario_alpha": "α", "scenario_beta": "β", "scenario_last": "last"}),
    ]


def _excursion_words(shown: dict[str, float]) -> str:
    failures, repairs = (f"{float(f'{shown[key]:.2g}'):,.12g}" for key in ("failure_factor", "repair_factor"))
    return (
        "The method excursions lets trouble build up from an ordinary day. On the way to a failure, its network makes\n"
        f"parts fail {failures} times as often and repairs last "
        f"{repairs} times as long, until up to {shown['most_down']} parts are out.\n"
        "It chooses these factors anew at each step, and splits a path whose chance of failing the top has grown."
    )


def prediction_text(prediction: "Prediction", command: str = "") -> str:
    """`command` is the one that would estimate the tree."""
    parts = [f"{prediction.tree}: predicted biasing for t = {prediction.time:g}"]
    parts += [_excursion_words(prediction.excursions)] if prediction.excursions else []
    parts += _rate_parts(prediction) if "guided" in prediction.methods else []
    parts += _scenario_parts(prediction) if "scenario" in prediction.methods else []
    needs = sorted(prediction.methods.items(), key=lambda item: item[1]["seconds"])
    rows = ([name, f"{own['samples']:.2g}", f"{own['seconds']:.2g}"] for name, own in needs)
    parts.append(table(("for ±1%", "runs", "seconds on two cores"), rows, [0]))
    return "\n\n".join(parts + [f"The biasing changes only the time to the answer. Next: {command}"] * bool(command))


def biasing_text(biasing: "Biasing") -> str:
    kept = {
        "networks": "the networks' own",
        "pair": "refined pair",
        "events": "refined by event",
        "states": "refined by state",
    }
    columns = zip(
        biasing.times,
        biasing.alpha,
        biasing.beta,
        biasing.relative_variance_before,
        biasing.relative_variance,
        strict=True,
    )
    rows = [
        [f"{time:.6g}", *(number(value, 3) for value in values), kept[choice]]
        for (time, *values), choice in zip(columns, biasing.kept, strict=True)
    ]
    header = ("T", "α(T)", "β(T)", "relative variance before", "after", "kept")
    return f"{biasing.tree}: refined biasing for {biasing.method}, judged on fresh runs\n\n{table(header, rows, [5])}"


def biasing_figure(biasing: "Biasing") -> Any:
    from ftis.report.plots import literal, new_figure

    figure, panels = new_figure(1, 2)
    series = (
        ("α(T), on failure rates", biasing.alpha, biasing.alpha_range),
        ("β(T), on repair rates", biasing.beta, biasing.beta_range),
    )
    for axes, (label, values, ranges) in zip(panels, series, strict=True):
        axes.fill_between(biasing.times, *np.transpose(ranges), alpha=0.2, label="predicted range")
        axes.plot(biasing.times, values, "o-", label="refined")
        axes.set(xlabel="horizon T", ylabel=label, yscale="log")
        axes.legend()
    figure.suptitle(f"{literal(biasing.tree)}: biasing for {biasing.method}")
    return figure


def _plant_parts(groups: Sequence[dict[str, Any]]) -> list[str]:
    parts = []
    for group in groups:
        rows = (
            [rung["name"], number(rung["relative_variance"], 3), number(rung["seconds"], 2), str(rung["losses"])]
            for rung in group["rungs"]
        )
        lines = [
            f"scenarios: {group['name']} ({group['trees']} trees, geometric means)",
            table(("", "relative variance", "seconds to ±1%", "losses"), rows, [0]),
            f"the predicted runs are within a factor of 2 on {group['runs_right']}",
        ]
        parts.append("\n".join(lines))
    return parts


def evaluation_text(evaluation: "Evaluation") -> str:
    parts = _plant_parts(evaluation.plants)
    for group in evaluation.groups:
        rows = [
            [
                rung["name"],
                number(rung["relative_variance"], 3),
                number(rung["seconds"], 2) + " (projected)" * rung["is_projected"],
                str(rung["losses"]),
            ]
            for rung in group["rungs"]
        ]
        lines = [
            f"{group['name']} ({evaluation.trees} trees, geometric means)",
            table(("", "relative variance", "seconds to ±1%", "losses"), rows, [0]),
        ]
        lines.append(
            (
                "at the median, samples is off by a factor of {samples_off_by:.2f}, "
                "and samples_mc by {samples_mc_off_by:.2f}"
            ).format(**group)
        )
        if "pair_over_best" in group:
            lines.append(
                (
                    "the pair has {pair_over_best:.2f} times the best variance; "
                    "the range holds the best on {range_holds_best:.0%}"
                ).format(**group)
            )
        parts.append("\n".join(lines))
    return "\n\n".join(parts)


def folder_evaluation_text(evaluation: "FolderEvaluation") -> str:
    hard = sum(row["is_hard"] for row in evaluation.trees)
    parts = [f"{len(evaluation.trees)} trees; on {hard} the untuned guide has a relative variance above 1"]
    if groups := evaluation.hard:
        header = [f"{Path(group['folder']).name} ({group['trees']})" for group in groups]
        for key, title in (("variance", "relative variance"), ("seconds", "seconds to ±1%")):
            rows = ([rung, *(number(group[key][rung], 3) for group in groups)] for rung in groups[0][key])
            parts.append(table((f"{title}, geometric mean", *header), rows, [0]))
        parts.append(
            f"the networks are over 1.5 times worse than untuned on: {', '.join(groups[-1]['losses']) or 'none'}"
        )
    guesses = (
        [own["what"], own["by"], f"{own['off_by']:.2f}", f"{own['within']:.0%} within {own['factor']:g}"]
        for own in evaluation.predictions
    )
    parts.append(table(("predicted", "by", "off by a factor of", "trees"), guesses, [0, 1]))
    parts = parts[: len(parts) * bool(evaluation.trees)] + _plant_parts(evaluation.plants)
    return "\n\n".join([*parts, *(f"skipped {name}: {cause}" for name, cause in evaluation.skipped.items())])

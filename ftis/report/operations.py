"""The answers to an operator's questions, as tables and as rows of a CSV file."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from ftis.report.sections import Section
from ftis.report.text import availability_text, number
from ftis.sampling.accumulator import Z_95

SUBJECTS = {"stocks": "stock", "crews": "crew", "downtime": "cause"}


def _share(figure: Mapping[str, float] | None) -> str:
    if not figure:
        return "-"
    error = Z_95 * figure["std_error"]
    digits = min(max(math.ceil(-math.log10(error or 1)) - 2, 1), 5)
    return f"{figure['value']:.{digits}%}" + f" ± {error:.{digits}%}" * bool(error)


def _chance(figure: Mapping[str, float]) -> str:
    return _share(figure) if figure["value"] else f"under {number(figure['ci_high'], 1)}"


def _time(figure: Mapping[str, float] | None, unit: str | None) -> str:
    error = figure and f" ± {number(Z_95 * figure['std_error'], 2)}" * bool(figure["std_error"])
    return f"{number(figure['value'], 3)}{error}{' h' * bool(unit)}" if figure else "-"


def operation_sections(found: Mapping[str, Any], unit: str | None) -> Iterator[Section]:
    source = f", from {found['missions']:,} simulated missions"
    if output := found["output"]:
        rows = [
            ["P50: half of the missions reach", availability_text(1 - output["p50"])],
            ["P90: nine in ten reach", availability_text(1 - output["p90"])],
        ]
        yield Section("The output of one mission" + source, ("", "share of the demand"), rows)
    if rows := [
        [row["stock"], number(row["requests"], 3), _chance(row["chance_of_a_wait"]), _share(row["met_at_once"])]
        for row in found["stocks"]
    ]:
        yield Section("Stocks" + source, ("stock", "requests", "chance that some request waits", "met at once"), rows)
    if rows := [
        [row["crew"], number(row["jobs"], 3), _share(row["use"]), _time(row["mean_wait"], unit)]
        for row in found["crews"]
    ]:
        yield Section("Crews" + source, ("crew", "jobs", "use of its working time", "mean wait of a job"), rows)
    columns = {"of_parts": "of the parts' downtime"}
    if any(row["of_top"] for row in found["downtime"]):
        columns["of_top"] = "of the lost output" if output else "while the top is down"
    if rows := [[row["cause"], *(_share(row[key]) for key in columns)] for row in found["downtime"]]:
        yield Section("What the downtime is spent on", ("cause", *columns.values()), rows)


def operation_rows(found: Mapping[str, Any], top: str) -> Iterator[list[Any]]:
    yield from (["operations", "output", top, *pair, ""] for pair in (found["output"] or {}).items())
    for name, key in SUBJECTS.items():
        for row in found[name]:
            for quantity, figure in row.items():
                if quantity != key and figure is not None:
                    cells = (figure["value"], figure["std_error"]) if isinstance(figure, Mapping) else (figure, "")
                    yield ["operations", name, row[key], quantity, *cells]

"""The search for a design, as tables and as a plot."""

from typing import Any

from ftis.decisions.optimize import MET, Optimum
from ftis.report.designs import LOG_SPAN
from ftis.report.sections import Parts, Section
from ftis.report.text import headings, number, time_text, with_error

SHOWN_DESIGNS = 12


def _cost(cost: float) -> str:
    return f"{cost:,.10g}"


def _figure(row: dict[str, Any]) -> str:
    if row["probability"] is None or not (row["supported"] or (row["is_rough"] and row["probability"])):
        return "unknown"
    return (
        f"about {number(row['probability'], 2)}"
        if row["is_rough"]
        else with_error(row["probability"], row["std_error"])
    )


def _design_section(found: Optimum, title: str, rows: list[dict[str, Any]]) -> Section:
    options, shown = list(rows[0]["choices"]), rows[-SHOWN_DESIGNS:]
    header = ["cost", headings(found.measure, found.time_unit)[1], *options]
    cells = [[_cost(row["cost"]), _figure(row), *row["choices"].values()] for row in shown]
    more = f" (the dearest {len(shown)} of {len(rows):,})" * (len(rows) > len(shown))
    return Section(title + more, header, cells, tuple(range(2, len(header))))


def parts_of(found: Optimum) -> Parts:
    aim = f"{found.measure} at t = {time_text(found.time, found.time_unit)}"
    within = f" within the budget of {_cost(found.budget)}" if found.budget is not None else ""
    wanted = (
        f"cheapest design{within} whose {aim} is at most {found.require:g}"
        if found.require
        else f"design{within} with the lowest {aim}"
    )
    sections, lines = [], []
    if best := found.best:
        rows = [*map(list, best["choices"].items()), ["cost", _cost(best["cost"])], [found.measure, _figure(best)]]
        sections.append(Section(f"{found.tree}: the {wanted}", ("option", "choice"), rows, (0, 1)))
    else:
        lines.append(f"{found.tree}: no {wanted.removeprefix('cheapest ')} was found")
    if front := [row for row in found.designs if row["on_front"]]:
        sections.append(
            _design_section(found, "The front: no design that was looked at is both cheaper and lower", front)
        )
    if found.undecided:
        title = "Cheaper designs that stayed undecided" if found.require else "Designs that may be as low"
        sections.append(_design_section(found, title, list(found.undecided)))
    looked = f"{len(found.designs):,} of {found.count:,} designs were looked at"
    lines.append(
        f"the search is complete: {looked}" + ", and the others cost more" * (len(found.designs) < found.count)
        if found.complete
        else f"the search is NOT complete: {looked}; a lower --rel-error or a higher --max-seconds may decide the rest"
    )
    return sections, lines + [f"warning: {text}" for text in found.warnings]


def figure_of(found: Optimum) -> Any:
    from ftis.report.plots import new_figure

    figure, (axes,) = new_figure()
    rows = [row for row in found.designs if _figure(row) != "unknown"]

    def columns(chosen: list[dict[str, Any]]) -> list[list[float]]:
        return [[row[key] for row in chosen] for key in ("cost", "probability")]

    axes.plot(*columns(rows), "o", color="silver", markersize=4, label=f"{len(rows):,} of {found.count:,} designs")
    axes.plot(*columns([row for row in rows if row["on_front"]]), "o-", drawstyle="steps-post", label="the front")
    if found.best:
        label = "the cheapest that meets it" if found.best.get("verdict") == MET else "the lowest"
        axes.plot(*columns([found.best]), "*", color="darkorange", markersize=16, label=label)
    if found.require:
        axes.axhline(found.require, color="firebrick", linestyle=":", label="requirement")
    if found.budget is not None:
        axes.axvline(found.budget, color="grey", linestyle="--", label="budget")
    values = columns(rows)[1] or [0.0]
    axes.set(xlabel="cost", ylabel=f"{found.measure.replace('-', ' ')} at t = {time_text(found.time, found.time_unit)}")
    axes.set_yscale("log" if 0 < LOG_SPAN * min(values) < max(values) else "linear")
    axes.legend(fontsize="small")
    return figure

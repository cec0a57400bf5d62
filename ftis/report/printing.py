"""What `print` shows of a result: the text of its command, or else a table of its fields."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from ftis.report.sections import Section, parts_text
from ftis.report.text import number

ROWS = 12  # what fits a cell
# By class: the module and the function that give its text, and further arguments. They load only when needed.
_TEXTS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "Result": ("text", "result_text", {"most_rows": ROWS}),
    "Analysis": ("analysis", "analysis_text", {"shown": ROWS}),
    "Bounds": ("analysis", "dependence_text", {}),
    "Uncertainty": ("analysis", "uncertainty_text", {}),
    "Comparison": ("designs", "study_text", {}),
    "Sweep": ("designs", "study_text", {}),
    "Prediction": ("learning", "prediction_text", {}),
    "Biasing": ("learning", "biasing_text", {}),
    "Extremes": ("extremes", "extremes_text", {}),
    "PolicyStudy": ("splitting", "study_text", {}),
    "NetworkBounds": ("wireless", "network_text", {}),
    "Strategies": ("wireless", "strategies_text", {"by_rate": False}),
    "PowerPlan": ("wireless", "power_text", {}),
}


def _cell(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {_cell(own)}" for key, own in value.items())
    if isinstance(value, list):
        return ", ".join(map(_cell, value))
    return (
        ("yes" if value else "no")
        if isinstance(value, bool)
        else number(value)
        if isinstance(value, float | None)
        else str(value)
    )


def _fields_text(shown: Any) -> str:
    fields = {key.replace("_", " "): value for key, value in shown.to_dict().items() if key != "format_version"}
    warnings = fields.pop("warnings", [])
    tables = {key: own for key, own in fields.items() if own and isinstance(own, list) and isinstance(own[0], dict)}
    rows = [[key, _cell(value)] for key, value in fields.items() if key not in tables]
    sections = [Section("The result", ("", "value"), rows)]
    for key, own in tables.items():
        header = list(own[0])
        sections.append(Section(f"Its {key}", header, [[_cell(row.get(name)) for name in header] for row in own], ()))
    return parts_text((sections, [f"warning: {text}" for text in warnings]))


def text_of(shown: Any) -> str:
    if type(shown).__name__ not in _TEXTS:
        return _fields_text(shown)
    module, function, arguments = _TEXTS[type(shown).__name__]
    return getattr(import_module(f"ftis.report.{module}"), function)(shown, **arguments)

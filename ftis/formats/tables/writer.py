"""Writing the table of a tree."""

from pathlib import Path
from typing import Any

from ftis.errors import listing
from ftis.formats.tables.data import BLANK
from ftis.formats.tables.tests import test_figures
from ftis.interface.files import PathLike, csv_text, write_atomically
from ftis.model.modes import has_modes
from ftis.model.rules import uses_units
from ftis.model.tree import Tree


def write_rows(path: PathLike, rows: list[Any]) -> None:
    if Path(path).suffix.lower() == ".csv":
        write_atomically(path, "\ufeff" + csv_text(rows))
    else:
        from ftis.formats.tables.workbook import workbook_bytes

        write_atomically(path, workbook_bytes(rows, len(rows[0])))


def save_table(tree: Tree, path: PathLike) -> list[str]:
    """The events' figures, as `--data` reads them. Returns the warnings."""
    hours, events = uses_units(tree), [event for event in tree.events if not event.law]
    columns: dict[str, list[Any]] = {
        "Event": [event.name for event in events],
        "Description": [event.label for event in events],
        "Failure rate" + " (1/h)" * hours: [
            None
            if event.failure_rate is BLANK or event.life or (event.is_constant and event.probability)
            else float(event.failure_rate)
            for event in events
        ],
        "MTTR" + " (h)" * hours: [
            float(f"{1 / event.repair_rate:.15g}") if event.repair_rate else None for event in events
        ],
    }
    further: dict[str, list[Any]] = {
        "Probability": [float(event.probability) or None for event in events],
        "Failure law": [event.life and str(event.life) for event in events],
        "Repair law": [event.repair and str(event.repair) for event in events],
        "Age" + " (h)" * hours: [float(event.age) or None for event in events],
        "Phases": [event.phases if event.phases > 1 else None for event in events],
        "Dormancy": [None if event.dormancy is None else float(event.dormancy) for event in events],
        "Failure to start": [float(event.start) or None for event in events],
    }
    further |= {
        "MRT" + " (h)" * hours: [None if event.mrt is None else float(event.mrt) for event in events],
        "DC": [None if event.dc is None else float(event.dc) for event in events],
        "Stress": [None if event.stress == 1 else float(event.stress) for event in events],
    }
    for header, key in ("Down for", "down"), ("Out for", "out"), ("Untested for", "untested"):
        cells = [getattr(event, key) for event in events]
        further[header + " (h)" * hours] = [
            float(own) if own or (key == "down" and own == 0) else None for own in cells
        ]
    for phase in tree.mission.phases if tree.mission else ():
        further[f"Stress@{phase}"] = [dict(event.stress_in).get(phase) for event in events]
    if has_modes(tree):
        tests, hour = test_figures(tree), " (h)" * hours
        headers = {
            "test": f"Test interval{hour}",
            "coverage": "Proof test coverage",
            "duration": f"Test duration{hour}",
        }
        headers |= {"stroke": f"Partial stroke interval{hour}", "stroke_coverage": "Partial stroke coverage"}
        further |= {own: [tests.get(event.name, {}).get(key) for event in events] for key, own in headers.items()}
    columns |= {header: cells for header, cells in further.items() if any(cell is not None for cell in cells)}
    rows = [list(columns | {"Source": []}), *zip(*columns.values(), strict=True)]
    write_rows(path, rows)
    formulas = [event.name for event in tree.events if event.law]
    return [f"a table cannot hold a formula of time, so it leaves out {listing(formulas)}"] * bool(formulas)

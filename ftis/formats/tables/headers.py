"""The usual headers of a table's other columns: names, chances, times and laws."""

import re

from ftis.formats.tables.columns import is_rate_header, split_header

_STRESS_IN = re.compile(r"stress(?: factor)?\s*(?:@|\bin\b|\bduring\b|[(\[:_]|\s)\s*(.+?)[)\]]?", re.IGNORECASE)
# Where several stand in one table, the first of these names the events.
_NAMES = (
    "event",
    "basic event",
    "event name",
    "tag",
    "tag no",
    "tag number",
    "id",
    "name",
    "component",
    "part",
    "item",
    "equipment",
)
_HEADERS = {
    "label": "description|label",
    "source": "source|reference|data source",
    "probability": "probability|prob|failure probability",
    "dormancy": "dormancy|dorm|dormancy factor",
    "start": "start|failure to start|fail to start|start failure|fts",
    "phases": "phases",
    "priority": "priority|prio",
    "shape": "shape|weibull shape",
    "scale": "scale|weibull scale|characteristic life",
    "age": "age",
    "failures": "failures|number of failures|no of failures|no. of failures|failure count|observed failures",
    "exposure": "operating hours|operating time|operating|exposure|exposure time|time in service|hours in service",
    "error_factor": "ef|error factor",
    "first_spread": "first spread",
    "second_spread": "second spread",
    "correlation": "correlation",
    "down": "down for|down since|work done",
    "out": "out for|out of service|out of service for",
    "untested": "untested|untested for|since last test|time since test|time since last test",
    "test": "test interval|proof test interval|proof test|proof test period|test period|ti|t1|pti|tproof|tp",
    "dc": "dc|diagnostic coverage|dcd|dc d|dangerous diagnostic coverage",
    "coverage": "ptc|cpt|proof test coverage|test coverage|proof test effectiveness|proof coverage",
    "duration": "test duration|proof test duration|test time|bypass time",
    "stroke": "partial stroke interval|partial stroke test interval|partial test interval|pst interval|pvst interval",
    "stroke_coverage": "partial stroke coverage|partial stroke test coverage|partial test coverage|pst coverage|pstc"
    "|pvst coverage",
    "mrt": "repair time after test",
    "location": "weibull location|failure free time",
    "stress": "stress|stress factor",
    "life": "failure law|life law",
    "repair": "repair law",
}
FIELD_OF = {header: field for field, headers in _HEADERS.items() for header in headers.split("|")}
TEXTS, TIMES = (
    ("label", "source", "life", "repair"),
    ("scale", "location", "mrt", "age", "test", "duration", "stroke", "down", "out", "untested", "exposure"),
)
SOUNDS_LIKE_FAILURE = re.compile(r"fail.*rate|lambda|λ|mt[tb][fr]|\bfit\b|repair|\bpf[dh]|beta|prob", re.IGNORECASE)
SOUNDS_LIKE_A_RATE = re.compile(f"rate|{SOUNDS_LIKE_FAILURE.pattern}", re.IGNORECASE)
# Figures that cannot bear on a failure. A quantity or a year of installation can, so neither is here.
HARMLESS = re.compile(
    r"\b(cost|price|eur|usd|gbp|page|sheet|drawing|rev|revision|version|serial|updated|weight|mass)\b|[€$£]"
    r"|^(row|line|item|part|order|s|sl|sr)?\W*(no|nr|number|#|id)?\.?$|^(index|pos|position|date)\.?$",
    re.IGNORECASE,
)


def name_column(header: list[str]) -> int | None:
    plain = [split_header(cell)[0].rstrip(".:") for cell in header]
    return next((plain.index(name) for name in _NAMES if name in plain), None)


def is_header_row(cells: list[str]) -> bool:
    def says_something(cell: str) -> bool:
        return bool(field_of(cell)) or is_rate_header(cell) or bool(SOUNDS_LIKE_A_RATE.search(cell))

    has_title_form = len(list(filter(None, cells))) == 2 and cells[0].endswith(":")
    return name_column(cells) is not None and any(map(says_something, cells)) and not has_title_form


def field_of(header: str) -> str | None:
    """Stress in a phase is the field stress@Phase."""
    name, unit = split_header(header)
    field = FIELD_OF.get(name)
    if (not field or (field == "stress" and unit not in ("", "%"))) and (match := _STRESS_IN.fullmatch(header.strip())):
        return f"stress@{match[1]}"
    return field

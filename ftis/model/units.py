"""Times and rates with units. Everything is brought to hours, a year is 8,760 of them, and a month 730."""

import re
from typing import Any, Self

from ftis.errors import InputError, Origin, suggestion

_NAMES = {
    1 / 3600: "s sec secs second seconds",
    1 / 60: "min mins minute minutes",
    1.0: "h hr hrs hour hours",
    24.0: "d day days",
    168.0: "w wk wks week weeks",
    730.0: "mo mos month months",
    8760.0: "y yr yrs year years",
}
HOURS = {name: hours for hours, names in _NAMES.items() for name in names.split()}
PER_HOUR = {"fit": 1e-9, "fits": 1e-9, "fpmh": 1e-6}  # failures in a billion hours, and in a million
# East Asian keyboards type these in place of ASCII.
FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {0x3000: ord(" ")}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_QUANTITY = re.compile(r"([+\-\u2212]?[\d.,]+(?:[eE][+\-\u2212]?\d+)?)\s*(.*)", re.DOTALL)
_PER = re.compile(
    r"(?:(?:1|f|failures?|repairs?)?\s*(?:/|per\s))\s*(?:(1e\d+|10\^\d+|million|billion)\s*)?(\w+)|(\w+?)\s*(?:\^?-1|⁻¹)"
)


class Stated(float):
    """A figure in hours or per hour that remembers how it was written, and where."""

    text: str
    has_unit: bool
    source: str

    def __new__(cls, value: float, text: str, has_unit: bool = True, source: str = "") -> Self:
        self = super().__new__(cls, value)
        self.text, self.has_unit, self.source = text, has_unit, source
        return self

    def __getnewargs__(self) -> tuple[Any, ...]:
        return float(self), self.text, self.has_unit, self.source


def has_unit(value: object) -> bool:
    return isinstance(value, Stated) and value.has_unit


def parse_number(text: str, what: str, origin: Origin | None) -> float:
    text = text.translate(FULL_WIDTH).strip().replace("\u2212", "-")
    if _NUMBER.fullmatch(text):
        value = float(text)
        if value == 0 and re.search("[1-9]", text.lower().partition("e")[0]):
            raise InputError(f"{what} is {text[:40]}, which is too small for a double", origin)
        return value
    if _NUMBER.fullmatch(text.replace(",", ".")):
        cause = f"{what} is written with a decimal comma, {text[:40]}; write it with a point, and no grouping"
        raise InputError(cause, origin)
    finite = ", and finite" * (text.lower().lstrip("+-") in ("nan", "inf", "infinity"))
    raise InputError(f'{what} must be a number{finite}, not "{text[:40]}"', origin)


def parse_share(text: str, what: str, origin: Origin | None) -> float:
    """Such as 0.9 or 90%."""
    return parse_number(text.removesuffix("%"), what, origin) / (100 if text.endswith("%") else 1)


def time_unit(unit: str, what: str, origin: Origin | None) -> float:
    """The hours in it."""
    if (name := unit.strip().casefold()) not in HOURS:
        advice = suggestion(name, HOURS) if len(name) > 2 else ""
        raise InputError(f'{what}: "{unit}" is no unit of time{advice or "; use s, min, h, d, w, mo or y"}', origin)
    return HOURS[name]


def rate_unit(unit: str, what: str, origin: Origin | None) -> float:
    """What one of it is, per hour."""
    if (name := unit.strip().casefold()) in PER_HOUR:
        return PER_HOUR[name]
    if name.startswith("%") and _PER.fullmatch(name[1:].strip()):
        return rate_unit(name[1:], what, origin) / 100
    if not (match := _PER.fullmatch(name)):
        advice = suggestion(name, ["FIT"]) or "; use FIT, or /h, /d, /y and the like"
        raise InputError(f'{what}: "{unit}" is no unit of a rate{advice}', origin)
    count = {"million": "1e6", "billion": "1e9"}.get(match[1], match[1] or "1").replace("10^", "1e")
    return 1 / (float(count) * time_unit(match[2] or match[3], what, origin))


def _number_and_unit(text: str, what: str, origin: Origin | None) -> tuple[float, str]:
    match = _QUANTITY.fullmatch(text.translate(FULL_WIDTH).strip())
    return parse_number(match[1] if match else text, what, origin), match[2] if match else ""


def as_time(given: Any, what: str, origin: Origin | None = None) -> Any:
    """Text such as "8h" or "10y" in hours. Anything else is left for the caller's own check."""
    if not isinstance(given, str):
        return given
    number, unit = _number_and_unit(given, what, origin)
    return Stated(number * time_unit(unit, what, origin), given.strip()) if unit else number


def as_rate(given: Any, what: str, origin: Origin | None = None) -> Any:
    """Text such as "250FIT", "2/y", "1/8" or "1/8h", per hour."""
    if not isinstance(given, str):
        return given
    number, unit = _number_and_unit(given, what, origin)
    if unit.startswith("/") and _QUANTITY.fullmatch(unit[1:].strip()) and "^" not in unit:
        if not (time := as_time(unit[1:], what, origin)):
            raise InputError(f"{what} is {given.strip()[:40]}, which divides by 0", origin)
        return Stated(number / time, given.strip(), has_unit(time))
    # The last bit of the product is rounding, and would make 250FIT differ from 2.5e-7.
    rate = number * rate_unit(unit, what, origin) if unit else number
    return Stated(float(f"{rate:.15g}") if unit.casefold() in PER_HOUR else rate, given.strip()) if unit else number

"""The bands of the safety integrity levels in IEC 61508."""

from ftis.model.measures import MEAN_FREQUENCY, MEAN_UNAVAILABILITY
from ftis.model.tree import Tree

# Each level ends below its limit, and the next begins a decade lower. PFH is per hour.
_LIMITS = {MEAN_UNAVAILABILITY.name: (1e-1, 1e-2, 1e-3, 1e-4), MEAN_FREQUENCY.name: (1e-5, 1e-6, 1e-7, 1e-8)}


def is_safety_function(tree: Tree, is_asked: bool) -> bool:
    """Whether the standard's terms apply: PFDavg, PFH and SIL. It knows no phases."""
    has_tests = any(item.kind == "test" for item in tree.schedules)
    return not tree.mission and (is_asked or has_tests or any(event.dc is not None for event in tree.events))


def band_levels(measure: str, low: float, high: float) -> list[int]:
    """The levels whose bands an interval touches, rising; 0 is none. Empty for a measure without bands."""
    if measure not in _LIMITS:
        return []
    worst, best = (sum(value < limit for limit in _LIMITS[measure]) for value in (high, low))
    return list(range(worst, best + 1))


def is_below_bands(measure: str, high: float) -> bool:
    return measure in _LIMITS and high < _LIMITS[measure][-1] / 10


def band_sentence(measure: str, low: float, high: float, has_hours: bool) -> str:
    if not (levels := band_levels(measure, low, high)):
        return ""
    bands = " or ".join(f"the band of SIL {level}" if level else "no SIL band" for level in levels)
    name = "PFDavg" if measure == MEAN_UNAVAILABILITY.name else "PFH" + ", if time is in hours," * (not has_hours)
    if is_below_bands(measure, high):
        return f"{name} lies below the band of SIL 4, the highest; a figure alone does not establish a SIL"
    return f"{name} falls in {bands}; a figure alone does not establish a SIL"

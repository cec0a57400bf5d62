"""The dangerous failure rate and the diagnostic coverage, from any two of λD, λDU, λDD and DC."""

import math
from typing import Any

from ftis.errors import InputError, Origin, located
from ftis.model.units import Stated, has_unit

ROUNDING = 0.015  # data sheets print two or three digits


def with_diagnostics(fields: dict[str, Any], origin: Origin, warnings: list[str]) -> dict[str, Any]:
    """A row's fields, with `failure_rate` and `dc` in place of the parts of the rate."""
    given = {key: fields.pop(key) for key in ("dangerous", "undetected", "detected") if key in fields}
    if not given:
        return fields
    # Beside its dangerous parts, a plain failure rate is the total, safe failures included.
    total, dc = fields.pop("failure_rate", None), fields.get("dc")
    dangerous, undetected, detected = (given.get(key) for key in ("dangerous", "undetected", "detected"))
    # λDU sets the answer and is often under the rounding of λD, so it always holds as it is stated.
    if undetected is not None and detected is not None:
        rate = undetected + detected
    elif dangerous is not None:
        rate = dangerous
    elif undetected is not None and (dc or 0) < 1:
        rate = undetected / (1 - (dc or 0))
    elif detected is not None and dc:
        rate = detected / dc
    else:
        raise InputError("the row does not fix the dangerous failure rate; give λDU and λDD, or λD and DC", origin)
    shares = [detected / rate] if detected is not None and rate else []
    shares += [1 - undetected / rate] if undetected is not None and rate else []
    shares += [] if dc is None else [dc]
    texts = ", ".join(value.text for value in (*given.values(), dc, total) if value is not None)
    is_in_range = all(0 <= share <= 1 or math.isclose(share + 1, 1) for share in shares)
    is_alike = max(shares, default=0) - min(shares, default=0) <= ROUNDING
    is_alike &= dangerous is None or abs(dangerous - rate) <= ROUNDING * rate
    if not (is_in_range and is_alike) or (total or rate) < rate * (1 - ROUNDING):
        raise InputError(f"these figures contradict each other: {texts}", origin)
    first = next(iter(given.values()))
    fields["failure_rate"] = Stated(rate, texts, has_unit(first), first.source)
    if undetected is None and dc is None and shares and 1 - shares[0] < ROUNDING:
        cause = f"λDU is within the rounding of these figures, and sets the answer: {texts}; give λDU itself"
        warnings.append(located(cause, origin))
    coverage = 1 - undetected / rate if undetected is not None and rate else min(shares, default=None)
    return fields | ({} if coverage is None else {"dc": max(coverage, 0.0)})

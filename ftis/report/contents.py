"""What a tree holds, as `ftis check` reports it."""

import re
from collections import Counter
from typing import Any

from ftis.model.elements import Shift, describe
from ftis.model.missions import timetable_of
from ftis.model.rules import uses_units
from ftis.model.tree import Tree, relevant_part
from ftis.model.workloads import crew_load, orders_on_the_way

SHOWN_CREWS = 10  # the busiest
_CAPITALS = ("and", "or", "not", "xor", "pand", "por")  # in small letters they would read as words of the sentence


def contents_of(tree: Tree) -> dict[str, Any]:
    used, timetable = relevant_part(tree), timetable_of(tree)
    kinds = Counter(describe(item).partition(' "')[0] for item in used.elements)
    crews = [
        {"crew": crew.name, "members": len(crew.members), "servers": crew.servers, "load": crew_load(tree, crew)}
        for crew in used.crews
    ]
    rates = [1 / own.life.mean if own.life else own.failure_rate / own.phases for own in used.events]
    repairs = [own.repair.mean if own.repair else own.repair_rate and 1 / own.repair_rate for own in used.events]
    lives, repairs = [1 / rate for rate in rates if rate], list(filter(None, repairs))
    return {
        "top": tree.top,
        "elements": dict(kinds.most_common()),
        "time_unit": "h" if uses_units(tree) else None,
        "mean_lives": [min(lives), max(lives)] if lives else None,
        "mean_repairs": [min(repairs), max(repairs)] if repairs else None,
        "phases": timetable and dict(zip(timetable.names, timetable.lengths, strict=True)),
        "crews": sorted(crews, key=lambda row: -row["load"]),
        "stocks": [
            {
                "stock": own.name,
                "members": len(own.members),
                "count": own.count,
                "on_order": orders_on_the_way(tree, own),
            }
            for own in used.stocks
        ],
        "shifts": [{"shift": own.name, "hours_a_week": own.days * own.length} for own in used._all(Shift)],
        "capacities": [
            {
                "gate": own.name,
                "demand": own.demand,
                "total": sum(own.capacities),
                "fewest_failures": own.failing_counts[0],
            }
            for own in used.gates
            if own.kind == "capacity"
        ],
    }


def counted(count: int, noun: str) -> str:
    plural = noun[:-1] + "ies" if re.search("[^aeiou]y$", noun) else noun + "s"
    return f"{count:,} {noun if count == 1 else plural}"


def _rounded(time: float) -> str:
    return f"{float(f'{time:.3g}'):,.12g}"


def contents_lines(contents: dict[str, Any]) -> list[str]:
    hour = " h" * bool(contents["time_unit"])
    kinds = [
        counted(
            count, re.sub(r"^\w+(?= gate)", lambda word: word[0].upper() if word[0] in _CAPITALS else word[0], kind)
        )
        for kind, count in contents["elements"].items()
    ]
    lines = [f'top: "{contents["top"]}"', f"elements: {', '.join(kinds)}"]
    lines.append(
        "units: " + ("hours, and rates per hour" if hour else "none given; all figures share one unit of time")
    )
    for key, title in (("mean_lives", "mean time to failure"), ("mean_repairs", "mean time to repair")):
        if ends := contents[key]:
            lines.append(f"{title}: {' to '.join(dict.fromkeys(map(_rounded, ends)))}{hour}")
    if phases := contents["phases"]:
        lines.append(f"phases: {', '.join(f'{name} {length:.3g}{hour}' for name, length in phases.items())}")
    for own in contents["capacities"][:SHOWN_CREWS]:
        needed = counted(own["fewest_failures"], "failed input")
        lines.append(
            f'capacity "{own["gate"]}": {own["total"]:g} for a demand of {own["demand"]:g}; {needed} can take it down'
        )
    for own in contents["stocks"][:SHOWN_CREWS]:
        orders = f"{own['on_order']:.2g} on order on average" if own["on_order"] else "none on order"
        lines.append(
            f'stock "{own["stock"]}": {counted(own["count"], "item")} for {counted(own["members"], "part")}, {orders}'
        )
    lines += [f'shift "{own["shift"]}": {own["hours_a_week"]:g} h a week' for own in contents["shifts"][:SHOWN_CREWS]]
    for crew in contents["crews"][:SHOWN_CREWS]:
        size = f"{counted(crew['servers'], 'repairer')} for {counted(crew['members'], 'part')}"
        lines.append(f'crew "{crew["crew"]}": {size}, load {crew["load"]:.2g}')
    more = len(contents["crews"]) - SHOWN_CREWS
    return lines + [f"{counted(more, 'crew')} with less load; --json lists all"] * (more > 0)

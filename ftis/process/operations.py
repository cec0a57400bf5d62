"""What stocks, shifts and loads add to a layout."""

import math
from typing import Any

from ftis.errors import TooLargeError
from ftis.model.elements import Event, Idle, LoadShare, Shift, Stock
from ftis.model.lowering import stages_of
from ftis.model.tree import Tree
from ftis.model.walks import below
from ftis.model.workloads import orders_on_the_way
from ftis.process.shifts import shift_edges

# Under replacements a stock can grow without bound. It then gets so many more orders, and so many times the mean number
# on their way. More than that has a chance far under 1e-20.
FURTHER_ORDERS, ORDERS_FACTOR = 30, 10


def orders_for(tree: Tree, stock: Stock, is_exact: bool) -> list[tuple[Event, int]]:
    """An event for each order that can be on its way, and the stages of its lead time."""
    if not (lead := stock.lead):
        return []
    stages = (1, 1 / lead.mean) if lead.family == "exponential" or not is_exact else stages_of(lead)
    if not stages:
        raise TooLargeError(f'"{stock.name}" has the lead time {lead}, which no exact chain holds; use --method auto')
    count = stock.count + len(stock.members)
    if any(item.kind == "replace" and not set(item.members).isdisjoint(stock.members) for item in tree.schedules):
        count += FURTHER_ORDERS + math.ceil(ORDERS_FACTOR * orders_on_the_way(tree, stock))
    return [(Event(f"an order of {stock.name}", 0.0, stages[1]), stages[0])] * count


def starts_closed(shift: Shift) -> bool:
    """Just before time 0. An edge at time 0 is a step of its own."""
    edges = shift_edges(shift)
    return bool(edges) and min(edges)[2]


def loads_by_event(tree: Tree) -> dict[str, list[list[tuple[LoadShare | Idle, str]]]]:
    """For each of its devices, the rules that act on that, each with the member that the device lies beneath."""
    direct: dict[str, list[tuple[Any, str]]] = {}
    for rule in (item for item in tree.elements if isinstance(item, LoadShare | Idle)):
        for member in rule.members:
            for name in below([member], tree._by_name):
                direct.setdefault(name, []).append((rule, member))
    devices = {event.name: getattr(event, "devices", ()) or (event.name,) for event in tree.events if direct}
    return {
        name: [direct.get(device, []) for device in own] for name, own in devices.items() if direct.keys() & set(own)
    }


def share_factors(share: LoadShare) -> list[float]:
    """By the number of members that are down."""
    count = len(share.members)
    return [(count / (count - down)) ** share.power for down in range(count)]

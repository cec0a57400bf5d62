"""Roughly how much is asked of crews and stocks, if no part ever waited. A spare counts as unused."""

from collections.abc import Iterable, Iterator

from ftis.model.elements import Crew, CrewOnShift, Event, Shift, Stock
from ftis.model.tree import Tree


def shift_of(tree: Tree, crew: Crew) -> Shift | None:
    shift = crew.hours if isinstance(crew, CrewOnShift) else crew.shift and tree[crew.shift]
    return shift if isinstance(shift, Shift) else None


def _rates_and_repairs(tree: Tree, names: Iterable[str]) -> Iterator[tuple[float, float]]:
    spares = {name for gate in tree.gates if gate.kind == "spare" for name in gate.children[1:]}
    for event in map(tree.__getitem__, names):
        if isinstance(event, Event) and event.is_repaired:
            rate = 1 / event.life.mean if event.life else event.failure_rate / event.phases
            rate *= event.stress * (event.dormancy if event.name in spares and event.dormancy is not None else 1)
            yield rate, event.repair.mean if event.repair else 1 / event.repair_rate


def crew_load(tree: Tree, crew: Crew) -> float:
    """The share of its repairers' working time that the members would need."""
    share = shift.share if (shift := shift_of(tree, crew)) else 1.0
    busy = (rate * (repair + crew.callout) / share for rate, repair in _rates_and_repairs(tree, crew.members))
    return sum(own / (1 + own) for own in busy) / crew.servers


def requests_for(tree: Tree, stock: Stock) -> float:
    """In a unit of time."""
    return sum(rate / (1 + rate * repair) for rate, repair in _rates_and_repairs(tree, stock.members))


def orders_on_the_way(tree: Tree, stock: Stock) -> float:
    """On average."""
    return requests_for(tree, stock) * stock.lead.mean if stock.lead else 0.0

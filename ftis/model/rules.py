"""What a valid tree may still lack for an answer: the combinations that have no rule."""

from collections import Counter

from ftis.errors import InputError
from ftis.model.elements import Crew, Element, Event, Gate, Schedule, Shift, Stock, describe, figures_of
from ftis.model.laws import Law
from ftis.model.means import is_instant
from ftis.model.tree import Tree, dynamic_elements
from ftis.model.units import has_unit
from ftis.model.walks import below

MAX_VISITS = 5_000_000  # of all schedules in one mission; ten thousand parts, monthly for 40 years
LEAST_SQUARED_SHAPE = 0.5  # up to here the square of a hazard has no finite integral, so neither has a run's variance


def negations(tree: Tree) -> list[Gate]:
    return [gate for gate in tree.gates if gate.kind in ("not", "xor")]


def has_dependent_events(tree: Tree) -> bool:
    return bool(dynamic_elements(tree))


def recovers(tree: Tree, event: Event) -> bool:
    """Whether it can go down and come up again, by a repair or a visit."""
    return event.name in tree._recovering and bool(event.probability or not event.is_constant)


def check_visits(tree: Tree, horizon: float) -> None:
    visits = 0.0
    for schedule in tree.schedules:
        if (visits := visits + horizon / schedule.period) > MAX_VISITS:
            raise schedule.error(
                f"the schedules make {visits:.2g} visits by t={horizon:g}, past the limit of {MAX_VISITS:,}"
            )


def check_repairs(tree: Tree) -> None:
    for stock in tree.stocks:
        for event in map(tree.__getitem__, stock.members):
            if isinstance(event, Event) and not (event.is_repaired or event.mrt):
                raise stock.error(f'"{event.name}" needs a repair time, such as mttr=4h, in which the item is fitted')
    hidden = {name for item in tree.schedules if item.kind != "replace" for name in item.members}
    for event in tree.events:
        if is_instant(event.repair_rate) and event.name not in hidden:
            raise event.error(
                "with a repair time of 0 and no test its failures would never count; give an MTTR above 0, or a test"
            )


def is_young(event: Event) -> bool:
    """Whether its hazard falls from infinity at age 0."""
    return bool(event.life and _has_infinite_hazard(event.life) and not event.life.location)


def _has_infinite_hazard(life: Law) -> bool:
    return life.family in ("weibull", "gamma") and life.parameters[0] < 1


def lacks_bounded_hazard(event: Event) -> bool:
    """Whether its hazard is infinite at some later age, where neither a quadrature nor a draw expects that."""
    life = event.life
    return life is not None and (life.family == "fixed" or (bool(life.location) and _has_infinite_hazard(life)))


def check_dynamics(tree: Tree) -> None:
    """Refuse what the simulators have no rule for."""
    for event in tree.events:
        if event.law is not None:
            raise event.error(
                "its probability is a formula of time, not a law of its life, so it cannot be simulated"
                + ("" if has_dependent_events(tree) else "; --measure unavailability gives the chance of being down")
            )
    checked: set[str] = set()
    for element in dynamic_elements(tree):
        if not isinstance(element, Crew | Schedule | Stock):
            is_spare = isinstance(element, Gate) and element.kind == "spare"
            roots = tree._spares.members_under(element) if isinstance(element, Gate) and is_spare else element.inputs
            fresh = below(roots, tree._by_name, known=checked)
            checked |= fresh
            for inner in map(tree.__getitem__, sorted(fresh)):
                if isinstance(inner, Gate) and inner.kind in ("not", "xor"):
                    cause = f"the {describe(inner)} under the {describe(element)} is not supported"
                    raise InputError(cause, element.origin)


def check_frequency(tree: Tree, is_mean: bool) -> None:
    """With clocks, a run reads the frequency from the parts' hazards, so nothing else may take the top down."""
    children = Counter(child for gate in tree.gates if gate.kind == "spare" for child in gate.children)
    is_shared = max(children.values(), default=0) > 1
    doubtful: list[Element] = [
        *negations(tree),
        *(tree.restrictions if tree.dependencies else ()),
        *(event for event in tree.events if (event.start and is_shared) or lacks_bounded_hazard(event)),
    ]
    for event in tree.events if is_mean else ():
        if event.life and is_young(event) and event.life.parameters[0] <= LEAST_SQUARED_SHAPE:
            raise event.error(
                f"the hazard of {event.life} falls too steeply for runs to give a mean frequency; "
                "use --measure unreliability or mean-unavailability"
            )
    for element in doubtful[:1]:
        cause = f"with the {describe(element)}, the top can go down at a moment that a clock sets, which has no rate"
        raise InputError(f"{cause}; use --measure unreliability or mean-unavailability", element.origin)


def uses_units(tree: Tree) -> bool:
    """Once any figure has a unit, or a shift is given, all are in hours."""
    return bool(tree._all(Shift)) or any(has_unit(value) for element in tree.elements for value in figures_of(element))

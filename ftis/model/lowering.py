"""A tree in the few terms that the solvers know. What users may say in several ways becomes one of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ftis.model.capacity import without_capacities
from ftis.model.elements import CrewOnShift, Element, Event, Gate, Idle, Schedule, Shift
from ftis.model.expression import TIME, Expression, as_number, as_term, build, unwrapped
from ftis.model.laws import MAX_PHASES, SHAPES, Law
from ftis.model.missions import without_phases
from ftis.model.modes import has_modes, without_modes
from ftis.model.present import check_present, with_state_as_chances, without_outages
from ftis.model.rules import check_repairs
from ftis.model.traits import DEPENDENT, INDEPENDENT, LAWS, OPERATIONS, PRESENT, TIMED, TRAITS, Support
from ftis.model.tree import Tree, relevant_part, unused_name
from ftis.model.walks import below

# A tree with any other trait is not simplified, and its parts are not split into failure modes.
LOWERING = Support("lowering", f"{INDEPENDENT} {DEPENDENT} {LAWS} {TIMED} {OPERATIONS} {PRESENT} formula")


@dataclass(frozen=True, repr=False)
class Lowered(Tree):
    """A tree that has been lowered. Whatever is made from it by `replace` is one too, and is never lowered again."""


def lowered(tree: Tree, *, skipping: Callable[[Tree], Tree] | None = None) -> Lowered:
    """Only what can affect the top. `skipping` leaves one of the `SIMPLIFICATIONS` out, so that it can be checked."""
    if isinstance(tree, Lowered):
        return tree
    check_repairs(tree := tree if skipping is relevant_part else relevant_part(tree))
    check_present(tree)
    Support("ftis", " ".join(TRAITS)).require(tree)
    if has_modes(tree) or tree.common_causes:
        replace(LOWERING, name="a tree with diagnostics, imperfect tests or common causes").require(tree)
    plain = without_capacities(_with_separate_operations(tree))
    plain = without_modes(without_phases(without_outages(without_restoration(without_formulas(plain)))))
    plain = _for_each_event(plain, _without_aged_stages)
    for simplify in SIMPLIFICATIONS if LOWERING.takes(tree) else ():
        if simplify is not skipping and not (simplify is relevant_part and plain is tree):
            plain = simplify(plain)
    # The tree is checked already, and checking a large one again takes seconds.
    result = object.__new__(Lowered)
    vars(result).update(vars(plain))
    return result


def _for_each_event(tree: Tree, change: Callable[[Tree, Event], list[Element]]) -> Tree:
    """The change gives what takes an event's place, or nothing if it stays."""
    if not (changed := {event.name: own for event in tree.events if (own := change(tree, event))}):
        return tree
    return replace(tree, elements=[own for element in tree.elements for own in changed.get(element.name, [element])])


def _with_separate_operations(tree: Tree) -> Tree:
    """Crews that share a shift, and the gates of one idle rule, do not depend on each other."""
    changed: dict[str, list[Element]] = {item.name: [] for item in tree._all(Shift)}
    for crew in (crew for crew in tree.crews if crew.shift):
        fields: Any = vars(crew) | {"shift": None, "hours": tree[str(crew.shift)]}
        changed[crew.name] = [CrewOnShift(**fields)]
    for idle in tree._all(Idle):
        names = [idle.name, *(unused_name(tree, f"{idle.name} of {member}") for member in idle.members[1:])]
        changed[idle.name] = [
            replace(idle, name=name, members=[own]) for name, own in zip(names, idle.members, strict=True)
        ]
    return (
        replace(tree, elements=[own for item in tree.elements for own in changed.get(item.name, [item])])
        if changed
        else tree
    )


def without_restoration(tree: Tree) -> Tree:
    def reduced(_: Tree, event: Event) -> list[Element]:
        if not event.restoration:
            return []
        rate = build("mul", as_term(event.failure_rate), build("sub", 1.0, as_term(event.restoration)))
        return [replace(event, failure_rate=as_number(rate), restoration=0.0)]

    return _for_each_event(tree, reduced)


def without_formulas(tree: Tree) -> Tree:
    """A formula of time becomes a life or a test, where it says just that."""
    return _for_each_event(tree, _without_formula)


def _without_unreachable_delays(tree: Tree) -> Tree:
    """A delay that is longer than any outage under it never ends, which no number of runs could show."""
    if not any(gate.kind == "delay" for gate in tree.gates):
        return tree
    # Whatever another element acts on, or reads, may stay down for longer than its own inputs do.
    held = {name for item in tree.elements if not isinstance(item, Gate) for name in item.inputs}
    held |= set().union(*tree._spares.members.values())
    longest = {
        event.name: event.repair.parameters[-1]
        for event in tree.events
        if event.repair and event.repair.family in ("fixed", "uniform")
    }
    never = {}
    for gate in tree.gates:
        lengths = [math.inf if child in held else longest.get(child, math.inf) for child in gate.children]
        if gate.kind in ("and", "pand") or (gate.kind == "or" and len(lengths) == 1):
            longest[gate.name] = min(lengths)
        elif gate.kind == "delay" and lengths[0] < float(gate.delay or 0):
            never[gate.name] = Event(gate.name, probability=0.0, origin=gate.origin)
    return replace(tree, elements=[never.get(item.name, item) for item in tree.elements]) if never else tree


def _notices_nothing(tree: Tree, schedule: Schedule) -> bool:
    return schedule.kind == "inspection" and not any(getattr(tree[name], "interval", None) for name in schedule.members)


def _without_blind_inspections(tree: Tree) -> Tree:
    """Their members stay unrepaired, unless another schedule finds them; and they no longer depend on each other."""
    if not (blind := [item for item in tree.schedules if _notices_nothing(tree, item)]):
        return tree
    found = {name for item in tree.schedules if item not in blind and item.kind != "replace" for name in item.members}
    lost = {name for item in blind for name in item.members} - found
    elements = [
        replace(item, repair_rate=0.0, repair=None) if isinstance(item, Event) and item.name in lost else item
        for item in tree.elements
        if item not in blind
    ]
    return replace(tree, elements=elements)


def _without_idle_crews(tree: Tree) -> Tree:
    """With a repairer for each member, nobody waits."""
    prompt = (crew for crew in tree.crews if not (crew.callout or isinstance(crew, CrewOnShift)))
    idle = {crew.name for crew in prompt if len(crew.members) <= crew.servers}
    return replace(tree, elements=[item for item in tree.elements if item.name not in idle]) if idle else tree


# Unlike the other steps, these only save work: the tree without each has the same answer.
SIMPLIFICATIONS = (
    _without_unreachable_delays,
    _without_blind_inspections,
    _without_idle_crews,
    with_state_as_chances,
    relevant_part,
)


def _without_aged_stages(tree: Tree, event: Event) -> list[Element]:
    is_aged = event.age or (event.renewal == "old" and event.name in tree._recovering)
    return [stages_as_law(tree, event)] if event.phases > 1 and is_aged else []


def stages_as_law(tree: Tree, event: Event) -> Event:
    """Stages keep no age, and a law does. The two differ only under a restriction."""
    for item in tree.restrictions:
        if event.name in below(item.children, tree._by_name):
            raise event.error(
                f'the {item.kind} "{item.name}" blocks only the last of its phases, which keep no age; take out its '
                "age and renewal, or write fail~gamma(...), whose ageing the restriction stops"
            )
    life = (
        Law.gamma(event.phases, as_number(build("div", 1.0, as_term(event.failure_rate))))
        if event.failure_rate
        else None
    )
    return replace(event, failure_rate=0.0, phases=1, life=life)


def _without_formula(tree: Tree, event: Event) -> list[Element]:
    if event.law is None:
        return []
    law = unwrapped(event.law)
    *terms, time = law.arguments or (0.0,)
    if time != TIME or any(isinstance(term, Expression) and term.is_timed for term in terms):
        return []
    values = [as_number(term) for term in terms]
    if law.operator == "Weibull" and values[2] >= 0 and SHAPES[0] <= values[1] <= SHAPES[1]:
        return [replace(event, law=None, life=Law.weibull(values[1], values[0], location=values[2]))]
    # A test with a repair rate of 0 never mends anything, where ours would mend at once.
    if law.operator == "periodic-test" and all(values[1:-2]):
        test = Schedule(
            unused_name(tree, f"test of {event.name}"),
            "test",
            [event.name],
            values[-2],
            first=values[-1],
            origin=event.origin,
        )
        return [
            replace(event, law=None, failure_rate=values[0], repair_rate=values[1] if len(values) == 4 else 0.0),
            test,
        ]
    return []


def stages_of(law: Law) -> tuple[int, float] | None:
    """How many exponential stages, and of what rate, if the law is made of such."""
    if len(law.figures) > len(law.parameters):  # a location, or a share of the hazard
        return None
    if law.family == "erlang":
        return int(law.parameters[0]), law.parameters[1]
    is_whole = law.family == "gamma" and float(law.parameters[0]).is_integer() and law.parameters[0] <= MAX_PHASES
    if is_whole or (law.family == "weibull" and law.parameters[0] == 1):
        return int(law.parameters[0]), 1 / law.parameters[1]
    return None

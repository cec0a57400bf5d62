"""What a valid tree may still lack for an answer: refusals of combinations without a rule, and warnings."""

from collections import Counter

from ftis.errors import InputError, located
from ftis.tree.elements import Dependency, Element, Event, Gate, Restriction, describe
from ftis.tree.model import Tree, dynamic_elements
from ftis.tree.spares import is_repairable_spare
from ftis.tree.walks import below


def negations(tree: Tree) -> list[Gate]:
    return [gate for gate in tree.gates if gate.kind in ("not", "xor")]


def has_dependent_events(tree: Tree) -> bool:
    return bool(dynamic_elements(tree))


def check_dynamics(tree: Tree) -> None:
    """Refuse what the simulator has no rule for. Order, claims and triggers need failures that last."""
    for event in tree.events:
        if event.law is not None:
            raise event.error(
                "its probability is a formula of time, not a pair of rates, so it cannot be simulated"
                + ("" if has_dependent_events(tree) else "; --measure unavailability gives the chance of being down")
            )
        if event.phases > 1 and event.repair_rate:
            raise event.error("an Erlang event (phases) with repair is not supported")
    uses = Counter(child for gate in tree.gates if gate.kind == "spare" for child in gate.children)
    in_subtrees = {name for child, members in tree._spares.members.items() for name in members}
    checked: set[str] = set()
    for element in dynamic_elements(tree):
        if isinstance(element, Gate) and is_repairable_spare(element, tree._by_name):
            for child in element.children:
                if not isinstance(tree[child], Event) or uses[child] > 1:
                    raise element.error(f'a spare gate with repair needs unshared basic events, unlike "{child}"')
            if element.name in in_subtrees:
                raise element.error("a spare gate with repair inside another gate's spare is not supported")
        elif isinstance(element, Gate | Dependency | Restriction):
            is_spare = isinstance(element, Gate) and element.kind == "spare"
            roots = tree._spares.members_under(element) if isinstance(element, Gate) and is_spare else element.inputs
            fresh = below(roots, tree._by_name, known=checked)
            checked |= fresh
            for name in sorted(fresh):
                _require_lasting(tree[name], element)


def _require_lasting(inner: Element, element: Element) -> None:
    if isinstance(inner, Event) and inner.repair_rate:
        cause = f'repair under the {describe(element)} is not supported, and "{inner.name}" has a repair rate'
        raise InputError(cause, element.origin)
    if isinstance(inner, Gate) and inner.kind in ("not", "xor"):
        raise InputError(f"the {describe(inner)} under the {describe(element)} is not supported", element.origin)


def model_warnings(tree: Tree) -> list[str]:
    """What is legal but may not be what the modeller meant."""
    warnings = list(tree.warnings)
    spares = [gate for gate in tree.gates if gate.kind == "spare"]
    for child in dict.fromkeys(child for gate in spares for child in gate.children[1:]):
        if child in tree._spares.joined_to_top:
            message = f'the spare "{child}" also feeds the top through ordinary gates, so it is active from time 0'
            warnings.append(located(message, tree[child].origin))
            continue
        for name in sorted(tree._spares.members[child]):
            if isinstance(event := tree[name], Event) and event.dormancy is None and event.failure_rate:
                message = f'the spare "{name}" has no dorm, so it fails at its full rate while unused (dorm=1)'
                warnings.append(located(message, event.origin))
    return warnings + _order_warnings(tree, spares)


def _order_warnings(tree: Tree, spares: list[Gate]) -> list[str]:
    """Events that fail at one instant do so in the order of the file, which a race between them can see."""
    together: dict[str, set[str]] = {}
    for dependency in tree.dependencies:
        together.setdefault(dependency.trigger, set()).update(dependency.dependents)
    # Triggers with an event in common can fail in the same instant, and dependents can be triggers in turn.
    reach = {trigger: below([trigger], tree._by_name) for trigger in together} if len(together) <= 500 else {}
    groups = {"events that fail at time 0": {event.name for event in tree.events if event.probability}}
    for trigger, dependents in together.items():
        linked = [other for other in reach if not reach[other].isdisjoint(reach[trigger] | dependents)]
        groups[f'the dependents of "{trigger}"'] = dependents.union(*(together[other] for other in linked))
    groups = {what: names for what, names in groups.items() if len(names) > 1}
    if not groups:
        return []
    races: list[tuple[Element, list[str]]] = [
        (gate, list(gate.children)) for gate in tree.gates if gate.kind in ("pand", "por")
    ]
    races += [(item, list(item.children)) for item in tree.restrictions if item.kind == "mutex"]
    rivals: dict[str, list[Gate]] = {}
    for gate in spares:
        for child in gate.children[1:]:
            rivals.setdefault(child, []).append(gate)
    races += [(gates[0], [gate.name for gate in gates]) for gates in rivals.values() if len(gates) > 1]
    for element, runners in races:
        lanes = [below([runner], tree._by_name) for runner in runners]
        for what, names in groups.items():
            touched = [lane & names for lane in lanes if lane & names]
            if len(touched) > 1 and len(set().union(*touched)) > 1:
                message = f"the order of {what} can matter to the {describe(element)}; ftis takes the file's order"
                return [located(message, element.origin)]
    return []

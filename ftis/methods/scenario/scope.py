"""What scenarios cannot cover: some traits, and some combinations of others."""

from collections.abc import Iterator

from ftis.errors import TooLargeError
from ftis.methods.problem import Problem
from ftis.model.derived import Window
from ftis.model.elements import CommonStart, Element, Event, describe
from ftis.model.lowering import stages_as_law
from ftis.model.measures import IS_DOWN
from ftis.model.rules import LEAST_SQUARED_SHAPE, is_young
from ftis.model.traits import TIMED, Support
from ftis.model.tree import Tree
from ftis.model.walks import below

# Under a negation a repair can take the top down; an inspection takes working parts out; a shock leaves no outage of
# its own; and a fixed life has no hazard. The manual argues for each trait that needs no evidence.
SCENARIOS = Support(
    "the method scenario",
    "repair probability stages wear visit life repair_law fixed_times pand spare fdep crew",
    with_evidence=f"steep por start pdep sleeping_cause restriction repairers {TIMED}",
)


def refusal(element: Element, cause: str) -> TooLargeError:
    return TooLargeError(
        f"the method scenario cannot take the {describe(element)}: {cause}; use --method auto", element.origin
    )


def restricted_names(tree: Tree) -> set[str]:
    return below([name for item in tree.restrictions for name in item.children], tree._by_name)


def _event_obstacle(tree: Tree, event: Event, is_restricted: bool, is_spare: bool) -> str | None:
    if event.phases > 1 and (is_restricted or event.interval):
        return "a restriction or a visit reads its stages"
    if is_restricted and (event.start or event.probability):
        return "a restriction can put off its failure on demand"
    can_restart = is_restricted or is_spare or (event.name in tree._recovering and event.renewal == "new")
    if can_restart and event.life and is_young(event) and event.life.parameters[0] <= LEAST_SQUARED_SHAPE:
        return "its hazard is so steep after each start that the runs would have no finite variance"
    return None


def _obstacles(tree: Tree) -> Iterator[TooLargeError]:
    restricted, spares = restricted_names(tree), set().union(*tree._spares.members.values())
    for dependency in tree.dependencies:
        if not restricted.isdisjoint(dependency.dependents):
            yield refusal(dependency, "a restriction can put off the failure of its dependents")
    for event in tree.events:
        if isinstance(event, Window) and event.name in restricted:
            yield refusal(event, "a restriction can let the top go down when it ends")
        if cause := _event_obstacle(tree, event, event.name in restricted, event.name in spares):
            yield refusal(event, cause)


def _failed_starts_in_order(tree: Tree) -> Iterator[TooLargeError]:
    """A mended spare that fails to start takes its gate up and down again, which renews that outage's place in an
    order, and sets off a PDEP once more. A repair can then take the top down, and no scenario ends at one."""
    if not (starting := {event.name for event in tree.events if event.start and event.name in tree._recovering}):
        return
    readers = [
        name for gate in tree.gates if gate.kind in ("pand", "por") for name in gate.children[gate.kind == "pand" :]
    ]
    readers += [
        item.trigger for item in tree.dependencies if item.is_probabilistic and not isinstance(item, CommonStart)
    ]
    read = below(readers, tree._by_name)
    while more := {item.trigger for item in tree.dependencies if not read.isdisjoint(item.dependents)} - read:
        read |= below(more, tree._by_name)
    for gate in tree.gates:
        for name in starting.intersection(gate.children) if gate.kind == "spare" and gate.name in read else ():
            yield refusal(
                tree[name], "when it fails to start after a repair, a priority gate or a PDEP sees a new outage"
            )


def covered_problem(problem: Problem) -> Problem:
    """The same question with stages written as laws, since a stage's end is no failure to force."""
    SCENARIOS.require(problem.tree)
    for obstacle in _obstacles(problem.tree):
        raise obstacle
    for obstacle in _failed_starts_in_order(problem.tree) if problem.measure.target != IS_DOWN else ():
        raise obstacle
    staged = {event.name: stages_as_law(problem.tree, event) for event in problem.tree.events if event.phases > 1}
    return problem.changed(staged) if staged else problem

"""What scenarios cannot cover. Each such tree is refused by the element that is the cause."""

from collections.abc import Iterator

from ftis.errors import TooLargeError
from ftis.methods.problem import Problem
from ftis.model.derived import Window
from ftis.model.elements import CommonShock, Element, Event, describe
from ftis.model.lowering import stages_as_law
from ftis.model.rules import LEAST_SQUARED_SHAPE, is_young, lacks_bounded_hazard, negations
from ftis.model.tree import Tree
from ftis.model.walks import below


def refusal(element: Element, cause: str) -> TooLargeError:
    return TooLargeError(
        f"the method scenario cannot take the {describe(element)}: {cause}; use --method auto", element.origin
    )


def restricted_names(tree: Tree) -> set[str]:
    return below([name for item in tree.restrictions for name in item.children], tree._by_name)


def _event_obstacle(tree: Tree, event: Event, is_restricted: bool, is_spare: bool) -> str | None:
    if event.life and lacks_bounded_hazard(event):
        return (
            "a fixed life has no hazard" if event.life.family == "fixed" else "its hazard is infinite at its location"
        )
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
    for gate in negations(tree):
        yield refusal(gate, "under it, a repair can take the top down")
    for schedule in tree.schedules:
        if schedule.kind == "inspection":
            yield refusal(schedule, "it takes working components out for repair")
    for dependency in tree.dependencies:
        if isinstance(dependency, CommonShock):
            yield refusal(dependency, "with mend=own, it fails several members and leaves no outage of its own")
        if not restricted.isdisjoint(dependency.dependents):
            yield refusal(dependency, "a restriction can put off the failure of its dependents")
    for event in tree.events:
        if isinstance(event, Window) and event.name in restricted:
            yield refusal(event, "a restriction can let the top go down when it ends")
        if cause := _event_obstacle(tree, event, event.name in restricted, event.name in spares):
            yield refusal(event, cause)


def covered_problem(problem: Problem) -> Problem:
    """The same question with stages written as laws, since a stage's end is no failure to force."""
    for obstacle in _obstacles(problem.tree):
        raise obstacle
    staged = {event.name: stages_as_law(problem.tree, event) for event in problem.tree.events if event.phases > 1}
    return problem.changed(staged) if staged else problem

"""Traits: what the elements and attributes of a tree demand of whatever is to answer it.

Each method and each shortcut declares the traits that it supports, and refuses the others by name. An attribute that is
not declared here is refused by all of them.
"""

from collections.abc import Callable, Iterator
from dataclasses import MISSING, dataclass, fields
from functools import cache
from typing import Any, NamedTuple

from ftis.errors import TooLargeError
from ftis.model import elements as kinds
from ftis.model.derived import Mode, Outage, Window
from ftis.model.elements import Element, Event, describe
from ftis.model.named import Named
from ftis.model.rules import lacks_bounded_hazard
from ftis.model.tree import Tree

# Beyond these, a life's hazard changes many times over within a tenth of its mean.
STEEPEST_SHAPE, LEAST_SIGMA = 10.0, 0.3


class Trait(NamedTuple):
    words: str
    is_dependent: bool = False  # events depend on one another, or the top on the order of failures
    has_clocks: bool = False  # the future depends on ages or on the time of day, and not only on who is down
    is_timed: bool = False  # the top can go down, or a rate change, when nothing fails
    acts_with: str = ""  # another trait, without which it has no effect


TRAITS = {
    "repair": Trait("repair"),
    "probability": Trait("probability at the start"),
    "stages": Trait("stages"),
    "wear": Trait("wear that visits notice", acts_with="stages"),
    "formula": Trait("formula of time"),
    "negation": Trait("NOT and XOR"),
    "life": Trait("law of the life", has_clocks=True),
    "steep": Trait("steep or late life", has_clocks=True),
    "abrupt": Trait("life without a bounded hazard", has_clocks=True),
    "repair_law": Trait("law of the repair", has_clocks=True),
    "visit": Trait("tests and replacements"),
    "fixed_times": Trait("fixed times", has_clocks=True),
    "inspection": Trait("inspections", is_dependent=True),
    "pand": Trait("PAND", is_dependent=True),
    "por": Trait("POR", is_dependent=True),
    "spare": Trait("spare gates", is_dependent=True),
    "start": Trait("failure to start", acts_with="spare"),
    "fdep": Trait("FDEP and common causes", is_dependent=True),
    "pdep": Trait("PDEP", is_dependent=True),
    "sleeping_cause": Trait("common causes of spares", is_dependent=True),
    "shock": Trait("common causes with mend=own", is_dependent=True),
    "restriction": Trait("SEQ and MUTEX", is_dependent=True),
    "crew": Trait("crews", is_dependent=True),
    "repairers": Trait("several repairers"),
    "phase": Trait("phases", has_clocks=True, is_timed=True),
    "duration": Trait("visits that take time", has_clocks=True, is_timed=True),
    "stress": Trait("stress", has_clocks=True, is_timed=True),
    "delay": Trait("delay gates", is_dependent=True, has_clocks=True, is_timed=True),
    # Runs with these go through the stepper, whatever the laws.
    "stock": Trait("stocks", is_dependent=True, has_clocks=True),
    "shift": Trait("shift", is_dependent=True, has_clocks=True),
    "callout": Trait("call-out", is_dependent=True, has_clocks=True),
    "share": Trait("shared load", is_dependent=True, has_clocks=True),
    "idle": Trait("idle rules", is_dependent=True, has_clocks=True),
    "shortfall": Trait("shortfall"),
    "present": Trait("present state", has_clocks=True),
    "outage": Trait("time out of service", has_clocks=True, is_timed=True),
}
# Abbreviations for the declarations. A new trait joins none of them: each method that supports it names it.
INDEPENDENT = "repair probability stages wear negation visit"
DEPENDENT = "inspection pand por spare start fdep pdep sleeping_cause shock restriction crew repairers"
LAWS = "life steep abrupt repair_law fixed_times"
TIMED = "phase duration stress delay"
OPERATIONS = "stock shift callout share idle shortfall"
PRESENT = "present outage"


def _life_traits(event: Event) -> str:
    life: Any = event.life
    is_smooth = life.family in ("exponential", "erlang")
    is_smooth |= life.family == "lognormal" and life.parameters[1] >= LEAST_SIGMA
    is_smooth |= life.family in ("weibull", "gamma") and not life.location and life.parameters[0] <= STEEPEST_SHAPE
    return "life" + " steep" * (not is_smooth) + " abrupt" * lacks_bounded_hazard(event)


def _gate_traits(gate: kinds.Gate) -> str:
    plain = dict.fromkeys(("and", "or", "vote", "capacity"), "")
    return (plain | {"not": "negation", "xor": "negation"}).get(gate.kind, gate.kind)


def _without_traits(names: str) -> dict[str, str]:
    """They are names, or figures of a trait that something else declares, or they do not outlast lowering."""
    return dict.fromkeys(names.split(), "")


# By class: the traits of each attribute that is not at its default, and under "" those of the element itself.
DECLARED: dict[type, dict[str, Any]] = {
    Named: _without_traits("name label origin"),
    Event: _without_traits("failure_rate dormancy priority age renewal restoration stress stress_in dc mrt")
    | {"repair_rate": "repair", "probability": "probability", "phases": "stages", "interval": "wear"}
    | {"law": "formula", "start": "start", "life": _life_traits, "repair": "repair repair_law"}
    | {"down": "present", "untested": "present", "out": "outage"},
    Mode: _without_traits("devices found group speeds") | {"timetable": "stress"},
    Window: _without_traits("wave source timetable phase devices")
    | {"": lambda window: "phase" if window.timetable else "duration"},
    Outage: {"": "outage"},
    kinds.Gate: _without_traits("kind children threshold delay demand capacities") | {"": _gate_traits},
    kinds.Output: _without_traits("groups surplus") | {"is_measured": "shortfall"},
    kinds.Dependency: _without_traits("trigger dependents probability breaks")
    | {"": lambda dependency: "pdep" if dependency.is_probabilistic else "fdep"},
    kinds.CommonFailure: {"sleeps": "sleeping_cause"},
    kinds.CommonShock: {"": "shock"},
    kinds.CommonStart: {"": "pdep start"},
    kinds.Restriction: _without_traits("kind children") | {"": "restriction"},
    kinds.Crew: _without_traits("members order")
    | {"": "crew", "servers": "repairers", "callout": "callout", "shift": "shift"},
    kinds.CrewOnShift: {"hours": "shift"},
    kinds.Shift: _without_traits("start end days now"),
    kinds.Stock: _without_traits("members count lead left") | {"": "stock"},
    kinds.LoadShare: _without_traits("members power") | {"": "share"},
    kinds.Idle: _without_traits("members") | {"": "idle"},
    kinds.Schedule: _without_traits("kind members first rate phases coverage duration")
    | {"": lambda schedule: "inspection" if schedule.kind == "inspection" else "visit", "every": "fixed_times"},
    kinds.CommonCause: _without_traits("members beta beta_d mend"),
    kinds.Phase: _without_traits("length"),
    kinds.Mission: _without_traits("phases repeats"),
}


@cache
def _rules(kind: Any) -> list[tuple[str, Any, str | Callable[[Any], str]]]:
    """Each attribute that has a trait, with its default. One that is not declared is a trait of its own name."""
    declared = {name: rule for base in reversed(kind.__mro__) for name, rule in DECLARED.get(base, {}).items()}
    defaults = {"": MISSING} | {field.name: field.default for field in fields(kind)}
    if issubclass(kind, Event):
        defaults["probability"] = 0.0  # its declared default only marks that none was given
    return [(name, default, rule) for name, default in defaults.items() if (rule := declared.get(name, name))]


def _traits_in(element: Any) -> Iterator[tuple[str, str]]:
    for name, default, rule in _rules(element.__class__):
        if not name or getattr(element, name) != default:
            yield from ((trait, name) for trait in (rule if isinstance(rule, str) else rule(element)).split())


def traits_of(tree: Tree) -> dict[str, tuple[Element, str]]:
    """For each, the first element and attribute that has it. The tree keeps this, as it never changes."""
    if "_traits" not in vars(tree):
        found: dict[str, tuple[Element, str]] = {}
        for element in tree.elements:
            for trait, attribute in _traits_in(element):
                found.setdefault(trait, (element, attribute))
        idle = {name for name, trait in TRAITS.items() if trait.acts_with and trait.acts_with not in found}
        vars(tree)["_traits"] = {name: own for name, own in found.items() if name not in idle}
    return vars(tree)["_traits"]


def described(tree: Tree, trait: str) -> str:
    element, attribute = traits_of(tree)[trait]
    if isinstance(element, Outage):
        return f'time out of service of "{element.source}"'
    if isinstance(element, Window):
        return f'phase "{element.source}"' if element.timetable else f'duration of "{element.source}"'
    if trait == "shortfall":
        return f'shortfall of "{element.name}"'
    if not attribute:
        return describe(element) + " with mend=own" * (trait == "shock")
    return f"{TRAITS[trait].words if trait in TRAITS else f'attribute {attribute}'} of the {describe(element)}"


@dataclass(frozen=True)
class Support:
    """The traits that `name` supports, and those among them for which it needs evidence from outside its usual runs."""

    name: str
    traits: str
    with_evidence: str = ""

    def refusal(self, tree: Tree) -> TooLargeError | None:
        supported = f"{self.traits} {self.with_evidence}".split()
        for trait in (trait for trait in traits_of(tree) if trait not in supported):
            return TooLargeError(
                f"{self.name} cannot take the {described(tree, trait)}", traits_of(tree)[trait][0].origin
            )
        return None

    def takes(self, tree: Tree) -> bool:
        return self.refusal(tree) is None

    def require(self, tree: Tree) -> None:
        if refusal := self.refusal(tree):
            raise refusal

"""The elements of a fault tree. Each checks what it can without knowing the others."""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from ftis.errors import InputError, Origin, require_choice, require_number
from ftis.tree.expression import Expression

STATIC_KINDS = ("and", "or", "vote", "not", "xor")
DYNAMIC_KINDS = ("pand", "por", "spare")
MAX_PHASES = 100  # more is a fixed time in all but name
# Beyond these, products of rates and times leave the range of a double.
MAX_RATE = 1e30
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
_NOT_GIVEN: Any = type("NotGiven", (float,), {})()


@dataclass(frozen=True)
class _Named:
    name: str
    _: KW_ONLY
    label: str = ""
    origin: Origin | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip() or _UNPRINTABLE.search(self.name):
            raise InputError(f"a name must be printable text and not blank, not {self.name!r:.60}", self.origin)
        if not isinstance(self.label, str):
            raise self.error("its label must be text")

    @property
    def inputs(self) -> Sequence[str]:
        return ()

    def error(self, cause: str) -> InputError:
        return InputError(f'"{self.name}": {cause}', self.origin)

    def _hold_names(self, attribute: str, fewest: int, *, repeats: bool = False) -> None:
        names = getattr(self, attribute)
        if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
            raise self.error(f"its {attribute} must be a list of names")
        if len(names) < fewest:
            raise self.error(f"it has {len(names) or 'no'} {attribute}, and needs at least {fewest}")
        seen: set[str] = set()
        for name in names:
            if name in seen and not repeats:
                raise self.error(f'"{name}" stands twice among its {attribute}')
            seen.add(name)
        object.__setattr__(self, attribute, tuple(names))

    def _check(self, what: str, value: object, low: float, high: float, whole: bool = False) -> None:
        require_number(f'"{self.name}": {what}', value, low, high, whole=whole, origin=self.origin)


@dataclass(frozen=True)
class Event(_Named):
    """A basic event: a part that fails at `failure_rate` and is repaired at `repair_rate` (0: never).

    `probability` is the chance that it is failed at time 0. `dormancy` scales its failure rate while it is an unused
    spare (1 if not given). With `phases` above 1 it fails after that many stages, each of rate `failure_rate`. A crew
    that serves by priority takes the highest `priority` first. A `law`, read from a file, gives the chance of being
    failed as a function of time, in place of all that.
    """

    failure_rate: float = _NOT_GIVEN
    repair_rate: float = 0.0
    _: KW_ONLY
    probability: float = _NOT_GIVEN
    dormancy: float | None = None
    phases: int = 1
    priority: int = 0
    law: Expression | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        missing = [name for name in ("failure_rate", "probability") if getattr(self, name) is _NOT_GIVEN]
        if len(missing) == 2 and self.law is None:
            raise self.error("an event needs a failure rate or a probability")
        for name in missing:
            object.__setattr__(self, name, 0.0)
        self._check("the failure rate", self.failure_rate, 0, MAX_RATE)
        self._check("the repair rate", self.repair_rate, 0, MAX_RATE)
        self._check("the probability", self.probability, 0, 1)
        self._check("the dormancy", 1 if self.dormancy is None else self.dormancy, 0, 1)
        self._check("the number of phases", self.phases, 1, MAX_PHASES, whole=True)
        self._check("the priority", self.priority, -1e9, 1e9, whole=True)
        if self.phases > 1 and self.probability:
            raise self.error("an event with phases cannot have a probability too")
        if self.law is not None and not isinstance(self.law, Expression):
            raise self.error("its law must be an expression")
        if self.law is not None and (self.failure_rate or self.repair_rate or self.probability or self.phases > 1):
            raise self.error("an event with a law of its own cannot have rates, phases or a probability too")

    @property
    def is_constant(self) -> bool:
        return self.law is None and not self.failure_rate and not (self.repair_rate and self.probability)


@dataclass(frozen=True)
class Gate(_Named):
    """`kind` is and, or, vote (at least `threshold` children), not, xor, pand, por or spare."""

    kind: str
    children: Sequence[str]
    threshold: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice(f'"{self.name}": the kind of gate', self.kind, STATIC_KINDS + DYNAMIC_KINDS, self.origin)
        self._hold_names("children", 1, repeats=self.kind in ("and", "or"))
        exactly = {"not": 1, "xor": 2}.get(self.kind, len(self.children))
        if len(self.children) != exactly:
            raise self.error(f"{self.kind} takes exactly {exactly} of children, not {len(self.children)}")
        if self.kind == "vote":
            self._check(f"the threshold over {exactly} children", self.threshold, 1, exactly, whole=True)
        elif self.threshold is not None:
            raise self.error("only a vote gate has a threshold")

    @property
    def inputs(self) -> Sequence[str]:
        return self.children

    @property
    def is_static(self) -> bool:
        return self.kind in STATIC_KINDS

    @property
    def failing_counts(self) -> tuple[int, int]:
        """The fewest and the most failed children with which a static gate is failed."""
        count = len(self.children)
        return {"or": (1, count), "not": (0, 0), "xor": (1, 1)}.get(self.kind, (self.threshold or count, count))


@dataclass(frozen=True)
class Dependency(_Named):
    """When `trigger` fails, one coin with this `probability` decides whether all `dependents` fail too."""

    trigger: str
    dependents: Sequence[str]
    probability: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.trigger, str):
            raise self.error("its trigger must be a name")
        self._hold_names("dependents", 1, repeats=True)
        self._check("the probability", self.probability, 0, 1)

    @property
    def inputs(self) -> Sequence[str]:
        return (self.trigger, *self.dependents)


@dataclass(frozen=True)
class Restriction(_Named):
    """`kind` is seq (children can fail only from left to right) or mutex (at most one ever fails)."""

    kind: str
    children: Sequence[str]

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice(f'"{self.name}": the kind of restriction', self.kind, ("seq", "mutex"), self.origin)
        self._hold_names("children", 2)

    @property
    def inputs(self) -> Sequence[str]:
        return self.children


@dataclass(frozen=True)
class Crew(_Named):
    """One repairer for all `members`. `order` is first-come or priority; a repair once begun is finished."""

    members: Sequence[str]
    order: str = "first-come"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice(f'"{self.name}": the order of repair', self.order, ("first-come", "priority"), self.origin)
        self._hold_names("members", 1)

    @property
    def inputs(self) -> Sequence[str]:
        return self.members


Element = Event | Gate | Dependency | Restriction | Crew


def describe(element: Element) -> str:
    """The element as a message names it, such as: pand gate "Loss"."""
    kind = f"{element.kind} " if isinstance(element, Gate | Restriction) else ""
    return f'{kind}{type(element).__name__.lower()} "{element.name}"'

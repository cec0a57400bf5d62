"""Galileo (.dft), read as Storm reads it, with the repair units and inspections of DFTCalc and the laws of FIG."""

import re
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

from ftis.errors import InputError, Origin, listing, located, suggestion
from ftis.formats.common import (
    StandIn,
    blaming,
    cannot_hold,
    check_dynamic_format,
    nothing_known,
    storm_warnings,
    whole,
    with_stand_ins,
)
from ftis.formats.galileo_events import ATTRIBUTES, event_words, read_attributes, read_event
from ftis.formats.galileo_operations import OPERATIONS, operation_keyword, read_operation
from ftis.formats.galileo_tokens import Token, split_call, statements, with_ranges_expanded
from ftis.formats.recovery import refuse, tree_of
from ftis.model.elements import (
    CommonCause,
    Crew,
    Dependency,
    Element,
    Event,
    Gate,
    Mission,
    Phase,
    Restriction,
    Schedule,
)
from ftis.model.laws import bound_arguments, figure_text
from ftis.model.tree import Tree, check_size
from ftis.model.units import parse_number, parse_share

_GATES = {
    **{word: word for word in ("and", "or")},
    "inhibit": "and",
    **{word + suffix: word for word in ("pand", "por") for suffix in ("", "-incl", "<=")},
    **dict.fromkeys(("wsp", "csp", "hsp", "spare"), "spare"),
}
_BY_LIST = "by list"  # a crew that serves in the order of its members
_CREWS = {"ru_f": "first-come", "ru_p": "priority", "repairbox_fcfs": "first-come", "repairbox_priority": _BY_LIST}
_KEYWORDS = (*_GATES, *_CREWS, "fdep", "pdep", "seq", "mutex", "rbox", "mission", "cycle", *OPERATIONS)
_CALLS = {
    "test": ("every", "first", "coverage", "duration"),
    "replace": ("every", "first", "duration"),
    "phase": ("length",),
    "delay": ("time",),
    **dict.fromkeys(("ru_f", "ru_p"), ("servers", "callout", "shift")),
    "ccf": ("beta", "beta_d", "mend"),
}
_SHARES = ("beta", "beta_d", "coverage")
_VOTE = re.compile(r"vot(\d{1,9})|(\d{1,9})(of|oo)(\d{1,9})")
_LIKE_A_RANGE = re.compile(r"\{[^{}]*(\.\.|=|,)[^{}]*\}")
_INSPECTION = re.compile(r"(\d{0,9})insp(.+)")
_UNORDERED_CREWS = r"ru|ru_nd|repairbox_\w*"
_UNSUPPORTED = {
    r"(pand|por)(-excl|<)": "exclusive priority gates are",
    _UNORDERED_CREWS: "repair units without an order (use ru_f or ru_p) are",
    r"\d*rep[\d.e+-]*": "the replacement modules of DFTCalc (use replace(every=...)) are",
    r"sand|phasedor|page": "the extra gates of DFTCalc are",
}
_UNREAD_BY_STORM = re.compile(
    r"\b(repair[=~]|fail~|(?:prio|start|age|renewal|interval|dc|mrt|down|out|untested)=|stress|ru_[fp]|test|replace|ccf|phase\b|delay|mission|cycle|\d*insp|stock|shift|share|idle|capacity)"
)


class _Reader:
    def __init__(self, file: str, stand_in: StandIn) -> None:
        self.stand_in = stand_in
        self.file, self.tops, self.elements, self.warnings = file, list[Token](), list[Element](), list[str]()
        self.ranks: dict[str, int] = {}
        self.overdormant: dict[str, float] = {}

    def add(self, first: Token, rest: list[Token]) -> None:
        origin = Origin(self.file, first.line)
        if first.is_word("toplevel"):
            if len(rest) != 1:
                raise InputError('toplevel takes one name; is a ";" missing?', origin)
            if self.tops:
                raise InputError(f"a second toplevel; the first is on line {self.tops[0].line}", origin)
            self.tops.append(rest[0])
        elif first.is_word("param") and len(rest) == 1:
            raise InputError(f'param "{rest[0].text}": symbolic parameters are not supported', origin)
        elif not rest or first.kind == "mark":
            raise InputError(f'"{first.text}" is followed by neither a kind of gate nor attributes', origin)
        elif len(rest) > 1 and rest[1].kind == "mark" and not rest[0].is_word("pdep") and "(" not in rest[0].text:
            values = read_attributes(first.text, rest, self.file)
            if values.get("dorm", 0) > 1:
                self.overdormant[first.text] = values.pop("dorm")
            self.elements.append(read_event(first.text, values, origin, self.stand_in))
        elif (
            len(rest) == 1 and first.kind == "word" and "(" not in rest[0].text and suggestion(first.text, ["toplevel"])
        ):
            raise InputError(f'unknown keyword "{first.text}"{suggestion(first.text, ["toplevel"])}', origin)
        else:
            self.elements.append(self._joint(first.text, rest, origin))

    def _joint(self, name: str, tokens: list[Token], origin: Origin) -> Element:
        keyword, inputs, chance = tokens[0].text.lower(), tokens[1:], 1.0
        if keyword == "pdep":
            if len(inputs) < 2 or inputs[0].kind != "mark":
                raise InputError(f'"{name}": pdep needs a probability, as in pdep=0.3', origin)
            chance, inputs = parse_number(inputs[1].text, f'"{name}": pdep', origin), inputs[2:]
        if keyword == "rbox" and inputs:
            keyword, inputs = "repairbox_" + re.sub("^prio$", "priority", inputs[0].text.lower()), inputs[1:]
        if "(" in keyword and tokens[0].kind != "call":
            hint = suggestion(keyword.partition("(")[0], [*_CALLS, *OPERATIONS])
            raise InputError(f'"{name}": "{tokens[0].text}" is unknown, or its bracket is not closed{hint}', origin)
        if any(token.kind == "mark" for token in inputs):
            raise InputError(f'"{name}": a gate has no attributes; is a ";" missing?', origin)
        if keyword.partition("(")[0].strip() in OPERATIONS:
            return read_operation(name, tokens[0].text, inputs, origin)
        names = [token.text for token in inputs]
        if keyword in ("fdep", "pdep"):
            return Dependency(
                name, names[0] if names else "", names[1:], chance, breaks=keyword == "pdep", origin=origin
            )
        if _CREWS.get(keyword) == _BY_LIST:
            self.ranks |= {member: len(names) - place for place, member in enumerate(names)}
        return (
            _call(name, tokens[0].text, names, origin)
            if tokens[0].kind == "call"
            else _gate(name, tokens[0].text, keyword, names, origin)
        )

    def tree(self) -> Tree:
        if not self.tops:
            raise InputError("there is no toplevel statement", Origin(self.file))
        elements = [
            replace(item, priority=self.ranks[item.name])
            if isinstance(item, Event) and item.name in self.ranks
            else item
            for item in with_stand_ins(self.elements, self.stand_in, Origin(self.file))
        ]
        if self.overdormant:
            origin = next(item.origin for item in elements if item.name in self.overdormant)
            self.warnings.append(located(f"dorm above 1 has no effect on {listing(list(self.overdormant))}", origin))
        if literal := [item for item in elements if "{" in item.name and _LIKE_A_RANGE.search(item.name)]:
            names = listing([item.name for item in literal])
            cause = f"{names} is one name, and no range; a range is unquoted, as in A{{i=1..3}}"
            self.warnings.append(located(cause, literal[0].origin))
        top, name = self.tops[0], Path(self.file).name
        tree = tree_of(top.text, elements, name=name, warnings=self.warnings, origin=Origin(self.file, top.line))
        for name in set().union(*tree._spares.members.values()) & self.overdormant.keys():
            raise tree[name].error(f"the dormancy of a spare must be at most 1, not {self.overdormant[name]:g}")
        return tree


def _refuse_run_on(statement: list[Token], defined: set[str], file: str) -> None:
    """A line that reads like the start of a statement shows that the one before it lacks its end."""
    for place in range(2, len(statement) - 1):
        before, first, second = statement[place - 1 : place + 2]
        if first.line > before.line and "mark" not in (before.kind, first.kind) and second.text not in defined:
            word = second.text.lower()
            is_joint = (
                word in _KEYWORDS or second.kind == "call" or _VOTE.fullmatch(word) or _INSPECTION.fullmatch(word)
            )
            is_event = word in ATTRIBUTES and statement[place + 2 : place + 3] == [Token("mark", "=", second.line)]
            if (second.kind in ("word", "call") and (is_joint or is_event)) or first.is_word("toplevel"):
                raise InputError(f'a ";" is missing after "{before.text}"', Origin(file, before.line))


def read(text: str, file: str, stand_in: StandIn = nothing_known) -> Tree:
    check_size(text.count(";\n") // 2, 0, Origin(file))
    reader, listed = _Reader(file, stand_in), list(statements(text, file))
    check_size(len(listed) - 1, 0, Origin(file))
    if "{" in text:
        listed = with_ranges_expanded(listed, file)
    defined = {statement[0].text for statement in listed}
    for statement in listed:
        try:
            if statement[0].line != statement[-1].line:
                _refuse_run_on(statement, defined, file)
            reader.add(statement[0], statement[1:])
        except InputError as error:
            # Where a ";" is missing, each of its lines was meant to define a name.
            refuse(error, *{token.line: token.text for token in reversed(statement)}.values())
            reader.tops += statement[1:2] if statement[0].is_word("toplevel") and not reader.tops else []
    return reader.tree()


def read_elements(text: str, file: str) -> list[Element]:
    """Statements that need not make a whole tree."""
    reader = _Reader(file, nothing_known)
    for statement in with_ranges_expanded(list(statements(text, file)), file):
        reader.add(statement[0], statement[1:])
    for top in reader.tops:
        raise InputError("these statements cannot name another top", Origin(file, top.line))
    return [
        replace(own, priority=reader.ranks[own.name]) if isinstance(own, Event) and own.name in reader.ranks else own
        for own in reader.elements
    ]


def _call(name: str, text: str, members: list[str], origin: Origin) -> Element:
    with blaming(name, origin):
        kind, placed, named = split_call(text)
        values = bound_arguments(kind, _CALLS[kind], placed, named)
        values = {key: value.strip('"') if key == "shift" else value.lower() for key, value in values.items()}
        if kind in ("ccf", "phase", "delay") and _CALLS[kind][0] not in values:
            raise InputError(f"{kind} needs its {_CALLS[kind][0]}")
        if kind == "phase" and members:
            raise InputError('a phase has no children; is a ";" missing?')
    shares: dict[str, Any] = {
        key: parse_share(values.pop(key), f'"{name}": {key}', origin) for key in _SHARES if key in values
    }
    if kind == "phase":
        return Phase(name, values["length"], origin=origin)
    if kind == "delay":
        return Gate(name, "delay", members, delay=values["time"], origin=origin)
    if kind in _CREWS:
        servers = whole(parse_number(values.pop("servers", "1"), f'"{name}": servers', origin))
        return Crew(name, members, _CREWS[kind], servers=servers, **values, origin=origin)
    if kind == "ccf":
        return CommonCause(name, members, **shares | values, origin=origin)
    return Schedule(name, kind, members, **values | shares, origin=origin)


def _gate(name: str, written: str, keyword: str, children: list[str], origin: Origin) -> Element:
    if keyword in _GATES:
        return Gate(name, _GATES[keyword], children, origin=origin)
    if vote := _VOTE.fullmatch(keyword):
        if vote[4] and int(vote[4]) != len(children):
            raise InputError(f'"{name}": {keyword} needs {vote[4]} children, but has {len(children)}', origin)
        count = int(vote[1] or vote[2])
        if vote[3] == "oo" and not 0 < count <= len(children):
            raise InputError(f'"{name}": {keyword} must ask for 1 to {len(children)} working children', origin)
        # KooN counts those that must work, where the others count those that fail.
        return Gate(name, "vote", children, len(children) - count + 1 if vote[3] == "oo" else count, origin=origin)
    if keyword in ("seq", "mutex"):
        return Restriction(name, keyword, children, origin=origin)
    if keyword in ("mission", "cycle"):
        return Mission(name, children, repeats=keyword == "cycle", origin=origin)
    if keyword in _CREWS:
        return Crew(name, children, _CREWS[keyword].replace(_BY_LIST, "priority"), origin=origin)
    if (inspection := _INSPECTION.fullmatch(keyword)) and inspection[1]:
        return Schedule(name, "inspection", children, phases=int(inspection[1]), rate=inspection[2], origin=origin)
    if inspection:
        return Schedule(name, "inspection", children, inspection[2], origin=origin)
    if len(children) == 1 and re.fullmatch(_UNORDERED_CREWS, keyword):  # one member never waits
        return Crew(name, children, origin=origin)
    for pattern, what in _UNSUPPORTED.items():
        if re.fullmatch(pattern, keyword):
            raise InputError(
                f'"{name}" is a {keyword.replace("repairbox_", "repair box ")}: {what} not supported', origin
            )
    if keyword in ATTRIBUTES:
        raise InputError(f'"{name}": {keyword} needs "=" and a value', origin)
    if keyword in ("phase", "delay"):
        raise InputError(f'"{name}": {keyword} needs its time, as in {keyword}(4h)', origin)
    if keyword in ("test", "replace", "ccf"):
        raise InputError(f'"{name}": {keyword} needs its arguments, as in test(every=8760) or ccf(beta=0.1)', origin)
    raise InputError(f'"{name}": unknown kind of gate "{written}"{suggestion(keyword, _KEYWORDS)}', origin)


def write(tree: Tree) -> tuple[str, list[str]]:
    warnings, keywords = check_dynamic_format(tree, "Galileo"), list(map(_keyword, tree.elements))
    lines = [f'toplevel "{tree.top}";']
    for element, keyword in zip(tree.elements, keywords, strict=True):
        if '"' in element.name:
            raise cannot_hold("Galileo", f"the quote in the name {element.name}", element.origin)
        sizes = [f":{figure_text(own)}" for own in getattr(element, "capacities", None) or ()]
        inputs = (f'"{name}"{size}' for name, size in zip_longest(element.inputs, sizes, fillvalue=""))
        lines.append(" ".join([f'"{element.name}"', keyword, *inputs]) + ";")
    unread = [word.lstrip("0123456789") for keyword in keywords for word in _UNREAD_BY_STORM.findall(keyword)]
    unread += ["units or fractions"] * any(re.search(r"=[\d.e+-]+[/a-df-zA-DF-Z]", keyword) for keyword in keywords)
    return "\n".join(lines) + "\n", warnings + storm_warnings(tree, unread)


def _keyword(element: Element) -> str:
    if keyword := operation_keyword(element):
        return keyword
    match element:
        case Gate(kind="vote"):
            return f"{element.threshold}of{len(element.children)}"
        case Gate(kind="delay"):
            return f"delay({figure_text(element.delay)})"
        case Phase():
            return f"phase({figure_text(element.length)})"
        case Mission():
            return "cycle" if element.repeats else "mission"
        case Gate() | Restriction():
            return "wsp" if element.kind == "spare" else element.kind
        case Dependency():
            return f"pdep={float(element.probability)!r}" if element.is_probabilistic else "fdep"
        case Crew():
            return ("ru_p" if element.order == "priority" else "ru_f") + _crew_arguments(element)
        case CommonCause():
            detected = "" if element.beta_d is None else f",beta_d={figure_text(element.beta_d)}"
            return f"ccf(beta={figure_text(element.beta)}{detected}{',mend=own' * (element.mend == 'own')})"
        case Schedule():
            return _schedule_keyword(element)
    assert isinstance(element, Event)
    return event_words(element)


def _crew_arguments(crew: Crew) -> str:
    if re.search(r"[(),;]", crew.shift or ""):
        raise cannot_hold("Galileo", f"the brackets or commas in the name of the shift {crew.shift}", crew.origin)
    given = [f"servers={crew.servers}"] * (crew.servers > 1) + [f"callout={figure_text(crew.callout)}"] * bool(
        crew.callout
    )
    given += [f'shift="{crew.shift}"'] * bool(crew.shift)
    return f"({','.join(given)})" * bool(given)


def _schedule_keyword(schedule: Schedule) -> str:
    texts = {
        key: figure_text(value) for key in ("every", "first", "rate") if (value := getattr(schedule, key)) is not None
    }
    texts |= {"coverage": figure_text(schedule.coverage)} if schedule.coverage != 1 else {}
    texts |= {"duration": figure_text(schedule.duration)} if schedule.duration else {}
    if schedule.kind != "inspection":
        return f"{schedule.kind}({','.join(f'{key}={text}' for key, text in texts.items())})"
    if "first" in texts:
        raise cannot_hold("Galileo", f'the first visit of the inspection "{schedule.name}"', schedule.origin)
    return f"{schedule.phases}insp{texts['rate']}" if schedule.rate else f"insp{texts['every']}"

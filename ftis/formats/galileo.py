"""Galileo (.dft), read as Storm reads it, with the repair units of DFTCalc."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ftis.errors import InputError, Origin, located, suggestion
from ftis.formats.common import cannot_hold, check_dynamic_format, parse_number, weibull_law, weibull_of, whole
from ftis.tree.elements import Crew, Dependency, Element, Event, Gate, Restriction
from ftis.tree.model import Tree, check_size

_TOKEN = re.compile(
    r"""(?P<skip>[\s\u200b\ufeff]+|//[^\n]*|/\*.*?\*/)
    |"(?P<quoted>[^"\n]*)"|[“„”](?P<curly>[^"“„”\n]*)[”“"]
    |(?P<mark>[;=])
    |(?P<word>(?:[^\s;="“„”/<]|/(?![/*])|<=?)+)
    |(?P<stray>.)""",
    re.VERBOSE | re.DOTALL,
)
_GATES = {
    **{word: word for word in ("and", "or")},
    **{word + suffix: word for word in ("pand", "por") for suffix in ("", "-incl", "<=")},
    **dict.fromkeys(("wsp", "csp", "hsp", "spare"), "spare"),
}
_CREWS = {"ru_f": "first-come", "ru_p": "priority"}
_UNSUPPORTED = {
    r"(pand|por)(-excl|<)": "exclusive priority gates are",
    r"ru|ru_nd": "repair units without an order (use ru_f or ru_p) are",
    r"\d*(insp|rep)[\d.e+-]*": "inspection and replacement modules are",
    r"sand|phasedor|page": "the extra gates of DFTCalc are",
}
_FIELDS = {
    "lambda": "failure_rate",
    "repair": "repair_rate",
    "prob": "probability",
    "dorm": "dormancy",
    "phases": "phases",
    "prio": "priority",
}
_ATTRIBUTES = (*_FIELDS, "cov", "repl", "res", "shape", "rate")
_UNSUPPORTED_ATTRIBUTES = ("mean", "stddev", "interval", "maintain", "aph")


class _Token(NamedTuple):
    kind: str
    text: str
    line: int

    def is_word(self, word: str) -> bool:
        return self.kind == "word" and self.text.lower() == word


def _statements(text: str, file: str) -> Iterator[list[_Token]]:
    line, statement = 1, list[_Token]()
    statements = tokens = 0
    for match in _TOKEN.finditer(text):
        kind = match.lastgroup or ""
        if kind == "skip":
            line += match[0].count("\n")
        elif kind == "stray":
            raise InputError(f"a {'comment' if match[0] == '/' else 'quote'} is not closed", Origin(file, line))
        elif match[0] != ";":
            statement.append(_Token(kind, match[kind], line))
            tokens += 1
            if tokens % 4096 == 0:
                check_size(statements, len(statement), Origin(file, line))
        elif statement:
            yield statement
            statement, statements = [], statements + 1
    if statement:
        cause = f'"{statement[0].text[:60]}": the statement does not end in ";"; is the file cut off?'
        raise InputError(cause, Origin(file, statement[0].line))


def read(text: str, file: str) -> Tree:
    tops: list[_Token] = []
    elements: list[Element] = []
    warnings: list[str] = []
    check_size(text.count(";\n") // 2, 0, Origin(file))
    for first, *rest in _statements(text, file):
        origin = Origin(file, first.line)
        if first.is_word("toplevel"):
            if len(rest) != 1:
                raise InputError('toplevel takes one name; is a ";" missing?', origin)
            if tops:
                raise InputError(f"a second toplevel; the first is on line {tops[0].line}", origin)
            tops.append(rest[0])
        elif first.is_word("param") and len(rest) == 1:
            raise InputError(f'param "{rest[0].text}": symbolic parameters are not supported', origin)
        elif not rest or first.kind == "mark":
            raise InputError(f'"{first.text}" is followed by neither a kind of gate nor attributes', origin)
        elif len(rest) > 1 and rest[1].kind == "mark" and not rest[0].is_word("pdep"):
            elements.append(_event(first.text, _attributes(first.text, rest, file), origin, warnings))
        elif len(rest) == 1 and first.kind == "word" and suggestion(first.text, ["toplevel"]):
            raise InputError(f'unknown keyword "{first.text}"{suggestion(first.text, ["toplevel"])}', origin)
        else:
            elements.append(_gate(first.text, rest, origin))
    if not tops:
        raise InputError("there is no toplevel statement", Origin(file))
    return Tree(tops[0].text, elements, name=Path(file).name, warnings=warnings, origin=Origin(file, tops[0].line))


def _gate(name: str, tokens: list[_Token], origin: Origin) -> Element:
    keyword, inputs = tokens[0].text.lower(), tokens[1:]
    probability = 1.0
    if keyword == "pdep":
        if len(inputs) < 2 or inputs[0].kind != "mark":
            raise InputError(f'"{name}": pdep needs a probability, as in pdep=0.3', origin)
        probability, inputs = parse_number(inputs[1].text, f'"{name}": pdep', origin), inputs[2:]
    if any(token.kind == "mark" for token in inputs):
        raise InputError(f'"{name}": a gate has no attributes; is a ";" missing?', origin)
    children = [token.text for token in inputs]
    if keyword in _GATES:
        return Gate(name, _GATES[keyword], children, origin=origin)
    if vote := re.fullmatch(r"vot(\d{1,9})|(\d{1,9})of(\d{1,9})", keyword):
        if vote[3] and int(vote[3]) != len(children):
            raise InputError(f'"{name}": {keyword} needs {vote[3]} children, but has {len(children)}', origin)
        return Gate(name, "vote", children, int(vote[1] or vote[2]), origin=origin)
    if keyword in ("fdep", "pdep"):
        return Dependency(name, children[0] if children else "", children[1:], probability, origin=origin)
    if keyword in ("seq", "mutex"):
        return Restriction(name, keyword, children, origin=origin)
    if keyword in _CREWS:
        return Crew(name, children, _CREWS[keyword], origin=origin)
    for pattern, what in _UNSUPPORTED.items():
        if re.fullmatch(pattern, keyword):
            raise InputError(f'"{name}" is a {keyword}: {what} not supported', origin)
    if keyword in _ATTRIBUTES:
        raise InputError(f'"{name}": {keyword} needs "=" and a value', origin)
    known = [*_GATES, *_CREWS, "fdep", "pdep", "seq", "mutex"]
    raise InputError(f'"{name}": unknown kind of gate "{tokens[0].text}"{suggestion(keyword, known)}', origin)


def _attributes(name: str, tokens: list[_Token], file: str) -> dict[str, float]:
    values: dict[str, float] = {}
    for start in range(0, len(tokens), 3):
        key, *rest = tokens[start : start + 3]
        origin, word = Origin(file, key.line), key.text.lower()
        if len(rest) < 2 or rest[0].kind != "mark":
            raise InputError(f'"{name}": expected attribute=value at "{key.text}"; is a ";" missing?', origin)
        if word in _UNSUPPORTED_ATTRIBUTES:
            raise InputError(f'"{name}": the attribute "{word}" (lognormal or maintenance) is not supported', origin)
        if word not in _ATTRIBUTES:
            raise InputError(f'"{name}": unknown attribute "{key.text}"{suggestion(word, _ATTRIBUTES)}', origin)
        if word in values:
            raise InputError(f'"{name}": {word} is given twice', origin)
        values[word] = parse_number(rest[1].text, f'"{name}": {word}', origin)
    return values


def _event(name: str, values: dict[str, float], origin: Origin, warnings: list[str]) -> Event:
    def refuse(cause: str) -> InputError:
        return InputError(f'"{name}": {cause}', origin)

    if "prob" in values and ("lambda" in values or values.get("repair")):
        raise refuse("prob cannot stand beside lambda or repair: tools disagree on what that means")
    for word in ("cov", "repl"):
        if values.get(word, 1) != 1:
            raise refuse(f"{word} other than 1 is not supported")
    if values.get("res"):
        if "prob" not in values:
            raise refuse("res other than 0 is not supported")
        warnings.append(located(f'"{name}": res has no effect beside prob', origin))
    fields: dict[str, Any] = {field: values[word] for word, field in _FIELDS.items() if word in values}
    fields |= {field: whole(fields[field]) for field in ("phases", "priority") if field in fields}
    if "shape" in values or "rate" in values:
        if "shape" not in values or "rate" not in values:
            raise refuse("a Weibull law needs both shape and rate (its scale); a failure rate is written lambda")
        fields["law"] = weibull_law(values["rate"], values["shape"], name, origin)
    return Event(name, **fields, origin=origin)


def write(tree: Tree) -> tuple[str, list[str]]:
    warnings = check_dynamic_format(tree, "Galileo")
    lines = [f'toplevel "{tree.top}";']
    for element in tree.elements:
        if '"' in element.name:
            raise cannot_hold("Galileo", f"the quote in the name {element.name}", element.origin)
        words = [f'"{element.name}"', _keyword(element), *(f'"{name}"' for name in element.inputs)]
        lines.append(" ".join(words) + ";")
    return "\n".join(lines) + "\n", warnings


def _keyword(element: Element) -> str:
    match element:
        case Gate(kind="vote"):
            return f"{element.threshold}of{len(element.children)}"
        case Gate() | Restriction():
            return "wsp" if element.kind == "spare" else element.kind
        case Dependency():
            return "fdep" if element.probability == 1 else f"pdep={float(element.probability)!r}"
        case Crew():
            return "ru_p" if element.order == "priority" else "ru_f"
    values: dict[str, float] = {}
    if weibull := weibull_of(element):
        values["rate"], values["shape"] = weibull
    elif element.probability:
        values["prob"] = element.probability
    else:
        values["lambda"] = element.failure_rate
    for word, default in (("repair", 0), ("dorm", None), ("phases", 1), ("prio", 0)):
        if (value := getattr(element, _FIELDS[word])) != default:
            values[word] = value
    return " ".join(f"{word}={float(value)!r}".removesuffix(".0") for word, value in values.items())

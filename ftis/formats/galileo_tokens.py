"""Galileo's text as statements of tokens."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ftis.errors import InputError, Origin
from ftis.formats.ranges import RANGE, count_names, expanded, with_values
from ftis.model.tree import check_size

_TOKEN = re.compile(
    r"""(?:(?P<skip>[\s\u200b\ufeff]+|//[^\n]*|/\*.*?\*/)
    |"(?P<quoted>[^"\n]*)"|[“„”](?P<curly>[^"“„”\n]*)[”“"]
    |(?P<mark>[;=])
    |(?i:(?P<key>fail|repair|dorm)\s*~|EXT_(?P<extension>fail|repair|dorm)PDF\s*=)\s*(?P<law>\w*\s*(?:\([^();]*\))?)
    |(?P<call>(?i:test|replace|ccf|ru_[fp]|phase|delay|stock|shift|share|capacity)\s*\((?:[^();]|\([^();]*\))*\))
    |(?P<stress>(?i:stress)@"[^"\n]*")
    |(?P<word>(?:\{\s*[A-Za-z_]\w*\s*=[^{};\n]*\}|[^\s;="“„”/<]|/(?![/*])|<=?)+)
    |(?P<stray>.))[ ]*""",
    re.VERBOSE | re.DOTALL,
)
_OUTER_COMMA = re.compile(r",(?![^()]*\))")
SIZE_CHECK_EVERY = 4096  # tokens, so that an endless statement is refused early


class Token(NamedTuple):
    kind: str
    text: str
    line: int

    def is_word(self, word: str) -> bool:
        return self.kind == "word" and self.text.lower() == word


def statements(text: str, file: str) -> Iterator[list[Token]]:
    """A law, as in fail~weibull(2,9), becomes the three tokens of an attribute named "fail~"."""
    line, statement = 1, list[Token]()
    count = tokens = 0
    for match in _TOKEN.finditer(text):
        kind = match.lastgroup or ""
        if kind == "stray":
            raise InputError(f"a {'comment' if match[kind] == '/' else 'quote'} is not closed", Origin(file, line))
        if kind == "law":
            key = (match["key"] or match["extension"]).lower()
            statement += [Token("word", f"{key}~", line), Token("mark", "=", line), Token(kind, match[kind], line)]
        elif kind == "stress":
            statement.append(Token("word", match[kind].replace('"', ""), line))
        elif kind == "mark" and match[kind] == ";":
            if statement:
                yield statement
            statement, count = [], count + 1
        elif kind != "skip":
            statement.append(Token(kind, match[kind], line))
            tokens += 1
            if tokens % SIZE_CHECK_EVERY == 0:
                check_size(count, len(statement), Origin(file, line))
        line += match[0].count("\n")
    if statement:
        cause = (
            f'"{statement[0].text[:60]}": the last statement does not end in ";"; is it missing, or the file cut off?'
        )
        raise InputError(cause, Origin(file, statement[0].line))


def _has_range(token: Token) -> bool:
    return token.kind == "word" and "{" in token.text and bool(RANGE.search(token.text))


def with_ranges_expanded(listed: list[list[Token]], file: str) -> list[list[Token]]:
    """A range in a statement's own name repeats the statement. Any other expands in place."""
    elements = links = 0
    for first, *rest in listed:
        origin = Origin(file, first.line)
        copies = count_names(first.text, origin) if _has_range(first) else 1
        links += copies * sum(count_names(token.text, Origin(file, token.line)) for token in rest if _has_range(token))
        check_size((elements := elements + copies) - 1, links, origin)
    return [own for statement in listed for own in _copies(statement, file)]


def _copies(statement: list[Token], file: str) -> Iterator[list[Token]]:
    def tokens(token: Token, values: Mapping[str, str]) -> list[Token]:
        if token.kind in ("quoted", "curly") or "{" not in token.text:
            return [token]
        if not _has_range(token):
            return [token._replace(text=with_values(token.text, values))]
        return [token._replace(text=name) for name, _ in expanded(token.text, values, Origin(file, token.line))]

    first, *rest = statement
    for name, values in expanded(first.text, {}, Origin(file, first.line)) if _has_range(first) else [(first.text, {})]:
        yield [first._replace(text=name), *(own for token in rest for own in tokens(token, values))]


def split_call(text: str) -> tuple[str, list[str], dict[str, str]]:
    """The name in name(a, key=b), its arguments by place, and those by name. A law's is "key~"."""
    name, _, inside = text.partition("(")
    placed, named = list[str](), dict[str, str]()
    for part in filter(None, map(str.strip, _OUTER_COMMA.split(inside.removesuffix(")")))):
        is_law = "~" in part.partition("=")[0]
        key, is_named, value = (piece.strip() for piece in part.partition("~" if is_law else "="))
        key += "~" * is_law
        if is_named and key.lower() in named:
            raise InputError(f"{key} is given twice")
        if is_named:
            named[key.lower()] = value
        elif named:
            raise InputError(f'"{part}" has no name, but follows a named argument; is it a decimal comma?')
        else:
            placed.append(part)
    return name.strip().lower(), placed, named

"""Commands for click, from functions whose arguments are annotated with `Option` and `Argument`."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, get_args, get_origin

import click


class Option:
    def __init__(
        self,
        *names: str,
        help: str = "",
        metavar: str | None = None,
        parser: Callable[[str], Any] | None = None,
        show_default: bool = True,
    ) -> None:
        self.names, self.help, self.metavar, self.parser, self.show_default = names, help, metavar, parser, show_default


@dataclass(frozen=True, kw_only=True)
class Argument:
    metavar: str
    help: str = ""


class _Command(click.Command):
    """click gives an argument no line of help."""

    argument_help: dict[str, str]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        if self.argument_help:
            with formatter.section("Arguments"):
                formatter.write_dl(list(self.argument_help.items()))
        super().format_options(ctx, formatter)


class Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        """In the order of their use, and not the alphabet's."""
        return list(self.commands)


def _parameter(declared: inspect.Parameter) -> click.Parameter:
    kind, note = get_args(declared.annotation)
    if isinstance(kind, UnionType):
        (kind,) = set(get_args(kind)) - {NoneType}
    is_list = get_origin(kind) is list
    kind = get_args(kind)[0] if is_list else kind
    is_required = declared.default is declared.empty
    common: dict[str, Any] = {"metavar": note.metavar, "required": is_required}
    if not is_required and declared.default is not None:
        common["default"] = declared.default
    if kind is not bool:
        common["type"] = (
            click.Path(path_type=Path, readable=False) if kind is Path else getattr(note, "parser", None) or kind
        )
    if isinstance(note, Argument):
        return click.Argument([declared.name], nargs=-1 if is_list else 1, **common)
    word = declared.name.replace("_", "-")
    names = note.names or (f"--{word}/--no-{word}" if kind is bool else f"--{word}",)
    common |= {"is_flag": True} if kind is bool else {"multiple": is_list}
    return click.Option([*names, declared.name], help=note.help, show_default=note.show_default, **common)


def command(function: Callable[..., None]) -> click.Command:
    declared = list(inspect.signature(function).parameters.values())

    def run(**given: Any) -> None:
        function(**{name: list(value) or None if isinstance(value, tuple) else value for name, value in given.items()})

    made = _Command(function.__name__, callback=run, params=[*map(_parameter, declared)], help=inspect.getdoc(function))
    notes = [get_args(item.annotation)[1] for item in declared]
    made.argument_help = {note.metavar: note.help for note in notes if isinstance(note, Argument)}
    return made

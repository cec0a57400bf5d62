"""Writes cli.md, api.md and traits.md from the commands' options, the public names' docstrings and the traits."""

import inspect
import re
import textwrap
from pathlib import Path

import ftis
from ftis.cli import app
from ftis.estimation.solving import METHODS
from ftis.model.traits import TRAITS

NOTE = "<!-- Written by `make reference`. Change the source, not this page. -->"
STATUSES = """| Exit status | Meaning |
|---|---|
| 0 | done |
| 2 | bad input or usage |
| 3 | a result was printed, but it missed its precision, or its cross-check did not agree |
| 4, 5 | with `--require`: not met, undecided |
| 130 | interrupted before there was a result |

Results go to standard output. Messages go to standard error, and so does progress, on a terminal."""


def _commands(group, prefix):
    for name, command in group.commands.items():
        yield from (
            _commands(command, f"{prefix} {name}") if hasattr(command, "commands") else [(f"{prefix} {name}", command)]
        )


def cli_page() -> str:
    parts = [NOTE, "# Commands", "Look up here every command and option of `ftis`.", STATUSES]
    for name, command in _commands(app, "ftis"):
        rows = ["| Argument or option | Meaning | Default |", "|---|---|---|"]
        for item in command.params:
            words = [*item.secondary_opts] or [word for word in item.opts if word[0] == "-"]
            meaning, _, default = (
                getattr(item, "help", None) or command.argument_help.get(item.metavar, "")
            ).partition("  [default: ")
            shown = item.default if type(item.default) in (int, float, str) or isinstance(item.default, Path) else ""
            meaning = meaning.replace("Let ", "Do not let ") if item.secondary_opts else meaning
            default = "required" if item.required else default[:-1] or shown
            rows.append(f"| `{' '.join(filter(None, [*words, item.metavar]))}` | {meaning} | {default} |")
        parts += [f"## {name}", inspect.cleandoc(command.help), "\n".join(rows)]
    return "\n\n".join(parts) + "\n"


def _signature(name: str, thing) -> str:
    thing = getattr(thing, "py_func", thing)
    if inspect.isclass(thing) and issubclass(thing, Exception | float):
        return name
    parameters = [item for item in inspect.signature(thing).parameters.values() if item.name not in ("self", "origin")]
    text = str(inspect.Signature([item.replace(annotation=item.empty) for item in parameters]))
    returned = inspect.signature(thing).return_annotation
    arrow = f" -> {returned.__name__}" if getattr(returned, "__name__", "") in ftis.__all__ else ""
    return textwrap.fill(name + re.sub(r"<\w+>", "...", text) + arrow, 120, subsequent_indent="    ")


def _entry(name: str, thing) -> list[str]:
    lines = [_signature(name, thing)]
    if inspect.isclass(thing):
        own = [
            key
            for key, value in vars(thing).items()
            if key[0] != "_" and key != "of" and (inspect.isfunction(value) or isinstance(value, classmethod))
        ]
        lines += [_signature(f"{name}.{key}", getattr(thing, key)) for key in own if key != "within"]
    text = re.sub(
        r"\n\n((?:[\w, ]+:  +.*\n)+(?:[\w, ]+\n)?)", r"\n\n```text\n\1```\n", inspect.getdoc(thing) + "\n"
    ).strip()
    parts = [f"## {name}", "```text\n" + "\n".join(lines) + "\n```", text]
    return parts


def api_page() -> str:
    head = (
        "Look up here the names of `ftis` that are its public API. A record's fields are its JSON keys; "
        "see `to_dict()` and `to_json()`."
    )
    return (
        "\n\n".join(
            [NOTE, "# Python API", head, *(part for name in ftis.__all__ for part in _entry(name, getattr(ftis, name)))]
        )
        + "\n"
    )


def _support(method, trait: str) -> str:
    return (
        "checked" if trait in method.support.with_evidence.split() else "yes" * (trait in method.support.traits.split())
    )


def traits_page() -> str:
    methods = METHODS.values()
    rows = [["The tree has", *(f"`{method.name}`" for method in methods)], ["---"] * (len(methods) + 1)]
    rows += [[trait.words, *(_support(method, name) for method in methods)] for name, trait in TRAITS.items()]
    rows.append(["*the measures*", *("all" if len(method.measures) > 1 else "F" for method in methods)])
    head = (
        "Look up here which method takes your tree. Every method takes AND, OR and vote gates over constant failure "
        "rates. An empty cell means that the method refuses the tree, and names the element that is the cause. "
        '"Checked" means that it converges only with evidence from outside its usual runs: '
        "[wide scenarios](method-scenario.md#when-scenarios-can-be-trusted), or the runs of another method.\n\n"
        "Some methods also refuse certain combinations, and `exact` takes only a small module if its parts depend "
        "on each other; see the [limits](limits.md#of-the-methods)."
    )
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return "\n\n".join([NOTE, "# What each method takes", head, table]) + "\n"


if __name__ == "__main__":
    for file, page in (("cli.md", cli_page), ("api.md", api_page), ("traits.md", traits_page)):
        Path(__file__).with_name(file).write_text(page(), encoding="utf-8")

"""ftis check"""

import re
from pathlib import Path
from typing import Annotated, Any

from click.exceptions import Exit

from ftis.cli import options as shared
from ftis.cli.commands import Argument, Option
from ftis.cli.terminal import BAD_INPUT, show, show_json

HAS_WARNINGS = 1
MANY_ALIKE = 5  # fewer errors of one kind are quickly read, and each has its own line to go to


def check(
    trees: Annotated[list[str], Argument(metavar="TREE...", help="Tree files, folders of them, or patterns.")],
    top: shared.Top = None,
    include: shared.Include = None,
    data: shared.Data = None,
    column: shared.Columns = None,
    changes: shared.Changes = None,
    strict: Annotated[bool, Option("--strict", help="Fail on a warning too.")] = False,
    json: shared.Json = False,
) -> None:
    """Read models and tables without solving: list every error and warning, and say what was understood.

    Exit status: 0 no error; 2 an error; with --strict, 1 if there are only warnings.
    """
    from ftis.formats.find import find_trees
    from ftis.formats.recovery import collecting
    from ftis.report.contents import contents_lines, counted

    sheet = None
    with collecting() as of_table:
        sheet = shared.table_in(data, column)
    status = 0
    for number, file in enumerate(find_trees(trees)):
        found = _findings(Path(str(file)), include, top, sheet, changes, bool(of_table.errors))
        found["errors"][:0] = _said_once(of_table.errors)
        status = max(status, BAD_INPUT if found["errors"] else HAS_WARNINGS * bool(strict and found["warnings"]))
        if json:
            show_json(found)
            continue
        lines = [f"{file}: {counted(len(found['errors']), 'error')}, {counted(len(found['warnings']), 'warning')}"]
        lines += [f"  {line}" for line in contents_lines(found["contents"])] if found["contents"] else []
        lines += [f"error: {error['message']}" for error in found["errors"]]
        lines += [f"{kind}: {text}" for kind in ("warning", "note") for text in found[f"{kind}s"]]
        show("\n" * bool(number) + "\n".join(lines))
    raise Exit(status)


def _said_once(errors: list[Any]) -> list[dict[str, Any]]:
    """Errors that differ only in the name at their start, as those of a range or of a whole column do."""
    alike: dict[tuple[str | None, str], list[dict[str, Any]]] = {}
    for error in errors:
        file, line = error.origin or (None, 0)
        kind = file, re.sub(r'"[^"]*"', "", str(error).removeprefix(f"{error.origin}: "), count=1)
        alike.setdefault(kind, []).append({"file": file, "line": line or None, "message": str(error)})
    said = []
    for first, *others in alike.values():
        if len(others) + 1 >= MANY_ALIKE or (others and others[-1]["line"] == first["line"]):
            place = f", up to line {others[-1]['line']}" * (others[-1]["line"] != first["line"])
            first["message"] += f" (and {len(others)} more like it{place})"
            others = []
        said += [first, *others]
    return sorted(said, key=lambda own: (own["file"] or "", own["line"] or 0))


def _findings(
    file: Path, include: list[Path] | None, top: str | None, sheet: Any, changes: list[str] | None, is_unread: bool
) -> dict[str, Any]:
    """If the table `is_unread`, any event may be one that it was to define."""
    from ftis.formats import read_tree
    from ftis.formats.recovery import collecting
    from ftis.model.lowering import lowered
    from ftis.model.warnings import model_warnings
    from ftis.report.contents import contents_of

    tree, warnings = None, []
    with collecting() as findings:
        if is_unread:
            read_tree(file, include or (), top, lambda _: {"failure_rate": 1.0, "repair_rate": 1.0})
        else:
            tree = shared.load_tree(file, include, top, sheet, changes)
            warnings = [text for text in model_warnings(tree) if not findings.is_consequence(text)]
            if not findings.errors:
                lowered(tree)
    errors = sorted({str(error): error for error in findings.errors}.values(), key=lambda own: own.origin or ("", 0))
    return {
        "tree": str(file),
        "errors": _said_once(errors),
        # What a broken gate listed seems unused.
        "warnings": [text for text in warnings if not (findings.broken and "nothing uses" in text)],
        "notes": list(tree.notes) if tree else [],
        "contents": contents_of(tree) if tree and not errors else None,
    }

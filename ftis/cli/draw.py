"""ftis draw"""

from pathlib import Path
from typing import Annotated

from click import IntRange

from ftis.cli import options as shared
from ftis.cli.commands import Argument, Option
from ftis.cli.outputs import check_outputs
from ftis.cli.terminal import say
from ftis.errors import InputError

MOST_SHEETS = 100  # a taller PNG is past what its renderer takes


def draw(
    tree: shared.TreeFile,
    output: Annotated[
        Path | None,
        Argument(metavar="[OUTPUT]", help="An .svg, .png or .pdf file.  [default: the tree's name with .svg, here]"),
    ] = None,
    plot: Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="The same as OUTPUT.")] = None,
    top: shared.Top = None,
    depth: Annotated[
        int | None, Option(metavar="N", parser=IntRange(1), help="The levels under the top.  [default: all]")
    ] = None,
    sheets: Annotated[int, Option(metavar="N", parser=IntRange(1, MOST_SHEETS), help="The most sheets.")] = 20,
    include: shared.Include = None,
    data: shared.Data = None,
    column: shared.Columns = None,
    changes: shared.Changes = None,
) -> None:
    """Draw a tree in the standard symbols. Like inputs are drawn once, and a large tree is cut into sheets."""
    from ftis.report.drawing.files import save_drawing

    if output and plot:
        raise InputError("give the file to write once, as OUTPUT or with --output")
    path = output or plot or Path(f"{tree.stem}.svg")
    check_outputs([tree, data, *(include or ())], plot=path)
    drawn, warnings = save_drawing(
        shared.load_tree(tree, include, top, shared.table_in(data, column), changes), path, depth, sheets
    )
    say(f"wrote {path}" + f", with {len(drawn.sheets)} sheets" * (len(drawn.sheets) > 1))
    for warning in warnings:
        say(f"warning: {warning}")
    if drawn.left_out:
        say(f"note: {drawn.left_out:,} further elements are not opened; see --top, --depth and --sheets")

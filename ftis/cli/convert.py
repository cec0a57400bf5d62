"""ftis convert"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ftis.cli import options as shared
from ftis.cli.outputs import check_outputs
from ftis.cli.terminal import say


def convert(
    tree: shared.TreeFile,
    output: Annotated[
        Path, Argument(metavar="OUTPUT", help="The file to write; .dft, .xml or .json names its format.")
    ],
    to: Annotated[str | None, Option(metavar="FORMAT", help="galileo, openpsa, storm or ftis.")] = None,
    top: shared.Top = None,
    include: shared.Include = None,
) -> None:
    """Write a tree in another format. What that format cannot hold is refused or reported."""
    from ftis.formats import save
    from ftis.tree.warnings import model_warnings

    check_outputs([tree, *(include or ())], replaces_trees=True, tree=output)
    loaded = shared.load_tree(tree, include, top)
    for warning in (*model_warnings(loaded), *save(loaded, output, format=to)):
        say(f"warning: {warning}")

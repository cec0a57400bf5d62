"""Loading and saving trees: Galileo, Storm JSON, Open-PSA and the JSON of ftis."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ftis.errors import InputError, Origin, require_choice
from ftis.formats import galileo, native, storm
from ftis.formats.common import StandIn, nothing_known
from ftis.formats.foreign import refuse_foreign
from ftis.formats.json_text import parse_json
from ftis.interface.files import PathLike, read_text, write_atomically
from ftis.interface.keywords import checked_keywords
from ftis.model.present import check_present
from ftis.model.rules import check_repairs
from ftis.model.tree import Tree

FORMAT_OF_SUFFIX = {".dft": "galileo", ".xml": "openpsa", ".opsa": "openpsa", ".json": "ftis"}
TABLE_SUFFIXES = (".xlsx", ".csv")
FORMATS = ("galileo", "openpsa", "storm", "ftis")


@checked_keywords()
def load(
    path: PathLike, *more: PathLike, top: str | None = None, data: Any = None, columns: Mapping[str, str] | None = None
) -> Tree:
    """Read a tree. `more` names further Open-PSA files of the same model, and `top` the gate to analyse.

    `data` defines or overrides events by name: a CSV or xlsx file, a DataFrame, or rows that map headers to values.
    `columns` says what its unknown headers mean, as in {"Every (y)": "Test interval"}.
    """
    if (sheet := data_sheet_of(data, columns)) is None:
        tree = read_tree(path, more, top, nothing_known)
    else:
        from ftis.formats.tables.data import stand_in, with_data

        tree = with_data(read_tree(path, more, top, partial(stand_in, sheet)), sheet)
    check_repairs(tree)
    check_present(tree)
    return tree


def data_sheet_of(data: Any, columns: Mapping[str, str] | None) -> Any:
    """The table, read once for any number of trees; None without one."""
    if data is None:
        if columns:
            raise InputError("--column names a header of a table, but no table was given with --data")
        return None
    from ftis.formats.tables.data_sheet import DataSheet

    return data if isinstance(data, DataSheet) else DataSheet(data, columns)


def read_tree(path: PathLike, more: Sequence[PathLike], top: str | None, stand_in: StandIn) -> Tree:
    if Path(path).suffix.lower() in (".caf", ".xls", ".xlsx"):  # these are not even text
        refuse_foreign("", str(path))
    text = "" if FORMAT_OF_SUFFIX.get(Path(path).suffix.lower()) == "openpsa" else read_text(path)
    if not text or text.lstrip().startswith("<"):
        from ftis.formats import openpsa

        return openpsa.read([Path(file) for file in (path, *more)], top, stand_in)
    if more:
        raise InputError("only an Open-PSA model can consist of several files", Origin(str(path)))
    if text.lstrip().startswith(("{", "[")) or Path(path).suffix.lower() == ".json":
        document = parse_json(text, str(path))
        tree = storm.read(document) if "nodes" in document else native.read(document, stand_in)
    else:
        refuse_foreign(text, str(path))
        tree = galileo.read(text, str(path), stand_in)
    return tree if top is None else tree.with_top(top)


@checked_keywords()
def save(tree: Tree, path: PathLike, *, format: str | None = None) -> list[str]:
    """Write a tree as galileo, openpsa, storm or ftis; by default the extension decides. An .xlsx or .csv file gets
    the table of its events.

    What would change an answer and has no place in the format is refused. Anything else that is left out is returned
    as a list of warnings.
    """
    if not format and Path(path).suffix.lower() in TABLE_SUFFIXES:
        from ftis.formats.tables.writer import save_table

        return save_table(tree, path)
    format = format or FORMAT_OF_SUFFIX.get(Path(path).suffix.lower())
    if format is None:
        raise InputError("the extension names no format; use .dft, .xml, .json, .xlsx or .csv", Origin(str(path)))
    require_choice("the format", format, FORMATS)
    from ftis.formats import openpsa_writer

    writers = {"galileo": galileo.write, "storm": storm.write, "ftis": native.write, "openpsa": openpsa_writer.write}
    text, warnings = writers[format](tree)
    write_atomically(path, text)
    return warnings

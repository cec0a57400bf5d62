"""What a prompt or a notebook shows of a tree, a result, an analysis or a study."""

from importlib import import_module
from typing import Any

from ftis.estimation.result import Result
from ftis.model.tree import Tree
from ftis.report.printing import text_of
from ftis.report.sections import parts_text

SHEETS = 6  # what fits a cell


def _html(shown: Any) -> str:
    from ftis.analysis.analysis import Analysis
    from ftis.report import page
    from ftis.report.analysis import analysis_sections, omissions
    from ftis.report.designs import study_parts
    from ftis.report.drawing.svg import draw_tree

    parts: Any = page.TEMPLATES.get_template("parts.html").module
    if isinstance(shown, Tree):
        return str(parts.sheets(draw_tree(shown, {}, SHEETS)))
    if isinstance(shown, Result):
        verdict = parts.verdict(shown, page.answer_sentence(shown)) + parts.notes(
            shown.warnings, "warning", "Warning: "
        )
        return str(verdict + parts.curve(page.picture([shown])) + parts.table(page.curve_section(shown)))
    if isinstance(shown, Analysis):
        return "".join([*map(parts.table, analysis_sections(shown, page.SHOWN_ROWS)), parts.left_out(omissions(shown))])
    section, notes = study_parts(shown)
    return str(parts.table(section) + parts.notes(notes, "note", ""))


def _decision(form: str, shown: Any) -> Any:
    """Each has a module of its own name here."""
    module = import_module(type(shown).__module__.replace(".decisions.", ".report."))
    if form == "figure":
        return module.figure_of(shown)
    if form == "text":
        return parts_text(module.parts_of(shown))
    from ftis.report.page import TEMPLATES

    macros: Any = TEMPLATES.get_template("parts.html").module
    sections, lines = module.parts_of(shown)
    return "".join([*map(macros.table, sections), macros.notes(lines, "note", "")])


def present(form: str, shown: Any) -> Any:
    if type(shown).__module__.startswith("ftis.decisions."):
        return _decision(form, shown)
    if form == "html":
        return _html(shown)
    if form == "text":
        return text_of(shown)
    if not isinstance(shown, Result):
        from ftis.report.designs import study_figure

        return study_figure(shown)
    from ftis.report.plots import curve_figure

    return curve_figure([shown])

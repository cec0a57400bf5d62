"""Tables that hold more than the tree needs, or that show a figure otherwise than they store it."""

import re
import zipfile

import openpyxl
import pytest
from truth import MODELS, close

import ftis
from ftis import InputError

TREE = "toplevel T; T and A B; A lambda=1e-9 mttr=8; B lambda=1e-9; P test(every=1y) A;"


@pytest.fixture
def loaded(write):
    return lambda table, **options: ftis.load(
        write("t.dft", TREE), data=write("d.csv", table) if isinstance(table, str) else table, **options
    )


def workbook(path, rows, change=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save(path := path / "d.xlsx")
    return path


def with_prefix(path):
    """As some libraries write it."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = parts[name := "xl/worksheets/sheet1.xml"]
    parts[name] = re.sub(rb"<(/?)(?=\w)", rb"<\1x:", sheet).replace(b" xmlns=", b" xmlns:x=")
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def test_a_stated_undetected_rate_outranks_a_rounded_total(loaded):
    part = loaded("Tag,λD (FIT),λDD (FIT),λDU (FIT)\nA,2000,2000,17\n")["A"]
    assert close(part.failure_rate * (1 - part.dc), 17e-9)


def test_an_undetected_rate_that_rounding_has_swallowed_draws_a_warning(loaded):
    assert any("give λDU itself" in text for text in loaded("Tag,λD (FIT),λDD (FIT)\nA,2000,2000\n").warnings)


def test_a_percentage_keeps_the_unit_that_its_format_shows(loaded, tmp_path):
    rows, shown = [["Tag", "Failure rate"], ["A", 0.035]], '0.0%" /y"'
    path = workbook(tmp_path, rows, lambda sheet: setattr(sheet["B2"], "number_format", shown))
    assert close(loaded(path)["A"].failure_rate, 0.035 / 8760)


@pytest.mark.parametrize("text", ["4.380", "4,380", "4.380 h"])
def test_a_figure_as_text_that_may_group_thousands_is_refused(loaded, tmp_path, text):
    with pytest.raises(InputError, match=r'line 2: "4.380" is ambiguous'):
        loaded(workbook(tmp_path, [["Tag", "MTTF (h)"], ["A", text], ["B", 0.5]]))


def test_another_text_can_show_that_the_point_is_decimal(loaded, tmp_path):
    tree = loaded(workbook(tmp_path, [["Tag", "MTTF (h)"], ["A", "1.250"], ["B", "0.5"]]))
    assert close(tree["A"].failure_rate, 0.8)


def test_merged_cells_and_empty_formulas_are_seen_under_a_prefix(loaded, tmp_path):
    rows = [["Tag", "FIT"], ["A", 70], ["B", None]]
    merged = with_prefix(workbook(tmp_path, rows, lambda sheet: sheet.merge_cells("B2:B3")))
    assert close(loaded(merged)["B"].failure_rate, 7e-8)
    with pytest.raises(InputError, match="B3 has a formula but no value"):
        loaded(with_prefix(workbook(tmp_path, [*rows[:2], ["B", "=B2"]])))


def test_a_bare_pst_must_be_explained(loaded):
    table = "Tag,FIT,PST (d),PST coverage\nA,100,30,0.6\n"
    with pytest.raises(InputError, match="process safety time"):
        loaded(table)
    assert {item.every for item in loaded(table, columns={"PST": "Partial stroke interval"}).schedules} == {720, 8760}


def test_mttr_and_mrt_may_differ(loaded, tmp_path):
    tree = loaded("Tag,FIT,MTTR (h),MRT (h)\nA,100,4,48\nB,100,,16\n")
    assert (tree["A"].repair_rate, tree["A"].mrt, tree["B"].repair_rate, tree["B"].mrt) == (0.25, 48, 1 / 16, None)
    ftis.save(tree, tmp_path / "again.csv")
    assert loaded(tmp_path / "again.csv")["A"].mrt == 48


def test_a_row_of_totals_may_sum_any_column(write):
    table = (MODELS / "power.csv").read_text(encoding="utf-8") + "Total,,18,30000,183,,\n"
    plain, summed = (ftis.load(MODELS / "power.dft", data=own) for own in (MODELS / "power.csv", write("d.csv", table)))
    assert plain == summed


def test_columns_of_other_matters_are_named_and_passed_over(loaded):
    tree = loaded("Name,Min Down Time Hr,Ramp Rate MW/Min,MTTF Hr,MTTR Hr\nA,3,2,500,20\nB,8,1,800,40\n")
    assert tree["A"].repair_rate == 0.05 and sum("were NOT used" in text for text in tree.warnings) == 2


@pytest.mark.parametrize("cell", ["tbd", "-3", "#REF!", "inf"])
def test_a_bad_figure_matters_only_in_a_row_that_the_tree_uses(loaded, cell):
    assert close(loaded(f"Tag,FIT\nA,5\nB,6\nOther,{cell}\n")["A"].failure_rate, 5e-9)
    with pytest.raises(InputError, match="line 3"):
        loaded(f"Tag,FIT\nA,5\nB,{cell}\n")


def test_an_error_that_repeats_is_said_once(run, write):
    outcome = run("check", write("t.dft", "toplevel T; T and A{i=1..40};\nA{i=1..40} lambda=1 repair~gamma(2);"))
    assert outcome.status == 2 and outcome.out.count("error:") == 1 and "39 more like it" in outcome.out

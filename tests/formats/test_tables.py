"""Figures in a table are used as the user sees them, or are reported by their place."""

import json
import zipfile

import openpyxl
import pytest
from truth import close

import ftis
from ftis import InputError

PAIR = "toplevel T; T and A B; A lambda=1e-9; B lambda=1e-9;"


@pytest.fixture
def loaded(write):
    def tree(table, text=PAIR, **options):
        return ftis.load(
            write("t.dft", text), data=write("d.csv", table) if isinstance(table, str) else table, **options
        )

    return tree


@pytest.fixture
def workbook(tmp_path):
    def save(rows, number_format="General", change=lambda sheet: None):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.active["B2"].number_format = number_format
        change(book.active)
        book.save(path := tmp_path / "d.xlsx")
        return path

    return save


@pytest.mark.parametrize(
    ("header", "cell", "number_format", "field", "expected"),
    [
        ("Probability (%)", 0.02, "0%", "probability", 0.02),
        ("Probability (%)", 2, "General", "probability", 0.02),
        ("AFR (%)", 0.0876, "0.00%", "failure_rate", 1e-5),
        ("Failure rate", 250, '0" FIT"', "failure_rate", 2.5e-7),
        ("MTTF", 2, r"0.0\ \y", "failure_rate", 1 / 17520),
    ],
)
def test_a_cell_is_read_as_it_is_shown(loaded, workbook, header, cell, number_format, field, expected):
    assert close(getattr(loaded(workbook([["Tag", header], ["A", cell]], number_format))["A"], field), expected)


def test_a_merged_cell_reaches_all_its_rows(loaded, workbook):
    path = workbook([["Tag", "FIT"], ["A", 250], ["B"]], change=lambda sheet: sheet.merge_cells("B2:B3"))
    assert close(loaded(path)["B"].failure_rate, 2.5e-7)


def test_hidden_rows_are_mentioned(loaded, workbook):
    rows = [["Tag", "FIT"], ["A", 250], ["B", 1]]
    path = workbook(rows, change=lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True))
    assert any("hidden" in text and "3" in text for text in loaded(path).warnings)


def test_a_failed_lookup_is_refused(loaded, workbook):
    with pytest.raises(InputError, match=r"line 2.*#N/A"):
        loaded(workbook([["Tag", "FIT"], ["A", "#N/A"]]))


def test_the_placeholder_of_a_formula_is_no_rate(loaded, workbook, tmp_path):
    with (
        zipfile.ZipFile(workbook([["Tag", "FIT"], ["A", "=2*3"]])) as old,
        zipfile.ZipFile(tmp_path / "f.xlsx", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<v />", b"<v>0</v>").replace(b"<v></v>", b"<v>0</v>"))
    with pytest.raises(InputError, match="B2 has a formula"):
        loaded(tmp_path / "f.xlsx")


@pytest.mark.parametrize(
    "table",
    [
        'Tag,"Failure rate\n(FIT)"\nA,250\nB,250\n',
        "Tag,Failure rate\n,[FIT]\nA,250\nB,250\n",
        "Tag,FIT\nA,250\nB,250\nTotal,500\n",
        "Tag,FIT\nA,\uff12\uff15\uff10\nB,250\n",
        "No.,Tag,AFR,Cost (EUR)\n1,A,0.219%,100\n2,B,0.219%,7\n",
    ],
    ids=["line break", "units", "totals", "full width", "harmless"],
)
def test_an_ordinary_table_draws_a_note_and_no_warning(loaded, table):
    result = ftis.estimate(tree := loaded(table), 1000)
    assert close(tree["A"].failure_rate, 2.5e-7) and not result.warnings and "used the columns" in result.notes[0]


@pytest.mark.parametrize(("header", "cell"), [("TI (y)", 1), ("T1 (h)", 8760), ("Test interval months", 12)])
def test_the_usual_headers_of_a_test_interval(loaded, header, cell):
    assert loaded(f"Tag,FIT,{header}\nA,1,{cell}\n").schedules[0].every == 8760


def test_an_unknown_column_of_figures_is_named_and_can_be_explained(run, write):
    command = "estimate", write("t.dft", "toplevel A; A lambda=1;"), "--time", "10y", "--json"
    command += "--data", write("d.csv", "Tag,FIT,Zyklus (y)\nA,500,1\n"), "--measure", "mean-unavailability"
    assert "--column 'Zyklus (y)=Test interval'" in json.loads(run(*command).out)["warnings"][0]
    result = json.loads(run(*command, "--column", "Zyklus=Test interval").out)
    assert close(result["probability"][0], 5e-7 * 4380, 2e-3) and not result["warnings"]
    assert "no header" in run(*command, "--column", "Zyclus=ignore").err


def test_a_mean_life_replaces_the_stages_and_a_rate_keeps_res(loaded):
    text = "toplevel T; T and A B; A lambda=1 phases=3; B lambda=1 res=0.5;"
    tree = loaded("Tag,MTTF,Failure rate\nA,10,\nB,,0.2\n", text)
    assert (tree["A"].phases, tree["A"].failure_rate, tree["B"].restoration) == (1, 0.1, 0.5)
    assert loaded(None, text).changed({"A.mttf": 10})["A"] == tree["A"]


def test_a_tag_that_looks_like_a_formula_comes_back(loaded, tmp_path):
    text = 'toplevel "-Q1"; "-Q1" lambda=%s;'
    ftis.save(loaded(None, text % 0.5), tmp_path / "own.csv")
    assert loaded(tmp_path / "own.csv", text % 1)["-Q1"].failure_rate == 0.5


def test_a_rate_in_fit_equals_the_same_per_hour():
    assert ftis.Event("A", "250FIT").failure_rate == 2.5e-7


def test_the_empty_workbook_of_convert_is_refused_plainly(run, write, tmp_path):
    logic = write("t.dft", "toplevel T; T and A B;")
    assert not run("convert", logic, tmp_path / "empty.xlsx").status
    outcome = run("estimate", logic, "--time", 1, "--data", tmp_path / "empty.xlsx")
    assert outcome.status and '"A"' in outcome.err

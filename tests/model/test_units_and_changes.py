"""Units, tables of failure data, what-ifs, comparisons and sweeps."""

import json
import re
import zipfile

import openpyxl
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import MODELS, close, parse

import ftis
from ftis.formats.tables import workbook

LOGIC = "toplevel T; T and Pump Générateur;"
ROWS = [
    ["Tag", "Description", "FIT", "MTBF (y)", "MTTR (h)"],
    ["Pump", "=1+1", "2500.5", "", "7.5"],
    ["Générateur", "", "", "2", "24"],
]
RATES = [(2500.5e-9, 1 / 7.5), (1 / 17_520, 1 / 24)]


def assert_read(tree):
    assert all(
        close(event.failure_rate, failure) and close(event.repair_rate, repair)
        for event, (failure, repair) in zip(tree.events, RATES, strict=True)
    )


@pytest.mark.parametrize(
    ("words", "failure", "repair"),
    [
        ("lambda=250FIT mttr=90min", 2.5e-7, 1 / 1.5),
        ("mtbf=2y repair=1/8", 1 / 17_520, 1 / 8),
        ("lambda=2/y mttr=1w", 2 / 8760, 1 / 168),
    ],
)
def test_units(words, failure, repair):
    tree = parse(f"T or A; A {words};")
    assert close(tree["A"].failure_rate, failure) and close(tree["A"].repair_rate, repair)
    result = ftis.estimate(tree, "2d", points=2)
    assert result.times == (24, 48) and result.time_unit == "h" and "t (h)" in repr(result)


@settings(max_examples=40)
@given(
    separator=st.sampled_from([",", ";", "\t"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Failure data, issue 3\n\n", "Name:,Plant 2\n"]),
    newline=st.sampled_from(["\n", "\r\n"]),
    has_commas=st.booleans(),
)
def test_a_table_as_people_save_it(tmp_path_factory, separator, encoding, title, newline, has_commas):
    folder = tmp_path_factory.mktemp("table")
    text = "\n".join(
        separator.join(f'"{cell.replace(".", ",")}"' if has_commas else cell for cell in row) for row in ROWS
    )
    (folder / "tree.dft").write_text(LOGIC, encoding="utf-8")
    (folder / "rates.csv").write_bytes((title + text).replace("\n", newline).encode(encoding))
    assert_read(ftis.load(folder / "tree.dft", data=folder / "rates.csv"))


def test_a_frame_rows_and_a_workbook(write, tmp_path):
    tree, frame = write("tree.dft", LOGIC), pandas.DataFrame(ROWS[1:], columns=ROWS[0])
    for data in (frame, frame.set_index("Tag"), frame.to_dict("records")):
        assert_read(loaded := ftis.load(tree, data=data))
    ftis.save(loaded, tmp_path / "rates.xlsx")
    assert_read(ftis.load(tree, data=tmp_path / "rates.xlsx"))
    cell = openpyxl.load_workbook(tmp_path / "rates.xlsx").active["B2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


@pytest.mark.parametrize("name", ["power", "disk-array", "safety-loop"])
def test_the_table_of_a_tree_gives_it_back(run, tmp_path, name):
    tree = ftis.load(MODELS / f"{name}.dft", data=MODELS / f"{name}.csv")
    ftis.save(tree, tmp_path / "table.csv")
    again = ftis.load(MODELS / f"{name}.dft", data=tmp_path / "table.csv")
    assert close(
        *(ftis.estimate(own, "1y", measure="mean-unavailability").probability[0] for own in (tree, again)), 1e-9
    )
    logic = [line for line in (MODELS / f"{name}.dft").read_text().splitlines() if not re.search("lambda=|fail~", line)]
    (tmp_path / "logic.dft").write_text("\n".join(logic))
    assert run("convert", tmp_path / "logic.dft", tmp_path / "blank.xlsx").status == 0
    rows = list(openpyxl.load_workbook(tmp_path / "blank.xlsx").active.values)[1:]
    assert sorted(row[0] for row in rows) == sorted(event.name for event in tree.events)


def test_nothing_in_a_table_is_passed_over_unsaid(write):
    table = write("rates.csv", "Event,Failure rate,Vendor\nA,250,x\nb,1,y\n")
    tree = ftis.load(write("tree.dft", "toplevel T; T or A B; B lambda=1;"), data=table)
    warnings = " ".join([*tree.warnings, *tree.notes])
    assert all(
        text in warnings
        for text in ('not used: "Vendor"', "very high rate", 'nothing in the tree: "b"', 'no row for "B"')
    )


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("Tag,FIT,Repair\nA,1,24\n", "line 1.*a rate or a time"),
        ("Tag,Failure rate x1e-6\nA,1\n", "line 1.*(doubtful|unknown column)"),
        ("Tag,MTTF (cycles)\nA,1\n", "line 1.*no unit of time"),
        ("Tag,FIT\nA,1\nA,2\n", "line 3.*row already"),
        ("Tag,FIT\nA,n.k.\n", "line 2.*must be a number"),
        ('Tag,FIT\nA,"1,234"\n', "line 2.*ambiguous"),
        ("Tag,FIT,MTBF (h)\nA,1000,5000\n", "line 2.*contradicts"),
        ("Tag,FIT\nT,5\n", "line 2.*no basic event"),
    ],
)
def test_a_doubtful_table_is_refused_by_its_place(write, table, cause):
    with pytest.raises(ftis.InputError, match=f"rates.csv, {cause}"):
        ftis.load(write("tree.dft", "toplevel T; T or A; A lambda=1;"), data=write("rates.csv", table))


def test_bad_workbooks_are_refused(write, tmp_path, monkeypatch):
    tree, book = write("tree.dft", "toplevel T; T or A; A lambda=1;"), openpyxl.Workbook()
    for row in (["Tag", "FIT"], ["A", "=2*3"]):
        book.active.append(row)
    book.save(tmp_path / "formula.xlsx")
    with zipfile.ZipFile(tmp_path / "large.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(2**21))
    write("text.xlsx", "Tag,FIT")
    monkeypatch.setattr(workbook, "MOST_UNPACKED", 2**20)
    for name, cause in {"formula": "B2 has a formula but no value", "large": "unpacked", "text": "no xlsx"}.items():
        with pytest.raises(ftis.InputError, match=cause):
            ftis.load(tree, data=tmp_path / f"{name}.xlsx")


def test_what_ifs():
    tree = parse(
        "T and P1 P2 D; S test(every=100,first=50) D; P1 lambda=1 repair=4; P2 lambda=3; D fail~weibull(2,10);"
    )
    changed = tree.changed({"P*.lambda": "x2", "P1.mttr": "2d", "D.mttf": "x3", "S.every": "1y"})
    assert (changed["P1"].failure_rate, changed["P2"].failure_rate, changed["D"].life.parameters) == (2, 6, (2, 30))
    assert close(changed["P1"].repair_rate, 1 / 48) and close(changed["S"].offset, 4380)
    for change, cause in (
        ({"P3.lambda": 1}, "matches nothing"),
        ({"P1.lamda": 1}, 'did you mean "lambda"'),
        ({"P1.mttr": "2 moons"}, "no unit of time"),
    ):
        with pytest.raises(ftis.InputError, match=cause):
            tree.changed(change)


def test_compare_tells_three_percent_and_says_when_it_cannot():
    tree = parse("T and A B C; A lambda=1e-5 repair=0.1; B lambda=1e-5 repair=0.1; C lambda=1e-6 repair=0.1;")
    designs = {"base": tree, "worse": tree.changed({"C.lambda": "x1.03"}), "same": tree}
    base, worse, same = ftis.compare(designs, 1000, exact=False).rows
    assert worse["rank"] == 3 and not worse["unsure_of"] and close(worse["ratio"], 1.03, 0.01)
    assert base["unsure_of"] == ["same"] and same["ratio_low"] < same["ratio"] < same["ratio_high"]


def test_sweep_finds_the_longest_interval(run, write, tmp_path):
    tree = write("loop.dft", "toplevel A; P test(every=1y) A; A lambda=100FIT;")
    asked = ("--time", "1000y", "--measure", "mean-unavailability", "--require", 1e-3, "--plot", tmp_path / "sweep.svg")
    limit = json.loads(run("sweep", tree, "--vary", "P.every=1y..5y", *asked, "--json").out)["limit"]
    assert limit["side"] == "below" and limit["probability"] <= 1e-3 and close(limit["value"], 20_000, 0.005)


def test_a_result_in_a_notebook():
    result = ftis.estimate(parse("T or A; A lambda=1;"), 3, points=30)
    assert list(result.to_frame()["probability"]) == list(result.probability) and "(18 more)" in repr(result)


@pytest.mark.parametrize(
    "table",
    [
        "Event;FIT;MTTR\nA;1.500;0,5\nB;9.000;8",
        "Event\tFIT\tMTTR\nA\t1.250\t0,5\nB\t9.125\t8",
        "Event;FIT;MTTR\nA;1.500;4\nB;9.000;8",
        "Event;FIT;MTTR\nA;1,500;0.5\nB;9,000;8",
        "Event;Failure rate;MTTR\nA;1.500 FIT;0,5\nB;9 FIT;8",
    ],
)
def test_thousands_are_never_read_as_decimals(write, table):
    with pytest.raises(ftis.InputError, match=r"line 2: .* is ambiguous"):
        ftis.load(write("logic.dft", "toplevel T; T and A B;"), data=write("rates.csv", table))

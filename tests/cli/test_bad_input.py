"""A user's slip loses nothing, and nothing is misread without a word."""

import os
import shutil
import subprocess
import sys

import pytest
from truth import MODELS, close, parse

import ftis
from ftis import Event, Gate

EVENT_TREE = """<!DOCTYPE opsa-mef><open-psa><define-event-tree name="E">
<define-functional-event name="F"/><define-sequence name="Safe"/><define-sequence name="Damage"/>
<initial-state><fork functional-event="F">
<path state="works"><collect-formula><not><gate name="G"/></not></collect-formula><sequence name="Safe"/></path>
<path state="fails"><collect-formula><gate name="G"/></collect-formula><sequence name="Damage"/></path>
</fork></initial-state></define-event-tree>
<define-fault-tree name="T"><define-gate name="G">
<and><basic-event name="A"/><basic-event name="B"/></and></define-gate>
<define-basic-event name="A"><float value="0.1"/></define-basic-event>
<define-basic-event name="B"><float value="0.2"/></define-basic-event></define-fault-tree></open-psa>"""


@pytest.mark.parametrize("option", ["--csv", "--jsonl", "--report"])
def test_no_output_replaces_a_tree_or_an_input(run, write, option):
    text = "toplevel A; A lambda=1;"
    first, second, table = write("a.dft", text), write("b.dft", text), write("rates.csv", "Tag,FIT\nA,1\n")
    assert run("estimate", "--time", 1, option, first, second).status == 2
    assert run("estimate", first, "--time", 1, "--data", table, option, table).status == 2
    assert first.read_text() == text and table.read_text() == "Tag,FIT\nA,1\n"


def test_files_are_written_behind_a_closed_pipe(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    command = [
        sys.executable,
        "-m",
        "ftis",
        "estimate",
        MODELS / "satellite.dft",
        "--time",
        "9",
        "--csv",
        tmp_path / "out.csv",
    ]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, text=True)
    os.close(writing)
    assert "Traceback" not in done.stderr and "satellite" in (tmp_path / "out.csv").read_text()


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("T or A; G and A B; A lambda=1; B lambda=1;", 'nothing uses "G"'),
        ("T and A A B; A lambda=1; B lambda=1;", 'lists "A" twice'),
        ("T and A S; S seq A B; A lambda=1; B lambda=1;", "DFTCalc reads it as an input"),
        ("T and A B; A lambda=1 repair=1; B prob=0.1;", '"B" is drawn once'),
        ("T or A; A lambda=1 dorm=2;", "dorm above 1 has no effect"),
        ("T or A; A lambda=1e-5 repair=24;", "write mttr=24"),
    ],
)
def test_a_likely_slip_gets_a_warning(text, warning):
    assert warning in " ".join(ftis.estimate(parse(text), 1).warnings)


def test_a_sequence_of_an_event_tree_is_a_top(write):
    file = write("plant.xml", EVENT_TREE)
    assert close(ftis.estimate(ftis.load(file, top="Damage"), 1).probability[0], 0.02)
    assert close(ftis.estimate(ftis.load(file, top="Safe"), 1).probability[0], 0.98)
    with pytest.raises(ftis.InputError, match='the sequences "Safe", "Damage"; choose one with --top'):
        ftis.load(file)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.dft", "toplevel T;\nT or A\nA lambda=1;", 'line 2: a ";" is missing'),
        ("a.csv", "Tag,FIT\nA,1\n", "--data"),
        ("a.ftl", "PLANT, TOP =\nTOP OR A B\n^EOS\n", "SAPHIRE"),
    ],
)
def test_a_message_names_the_cause(write, name, text, cause):
    with pytest.raises(ftis.InputError, match=cause):
        ftis.load(write(name, text))


@pytest.mark.parametrize(("header", "figures"), [("lambda,mu", "0.001,0.125"), ("MTTF (h),MTTR (h)", "1000,8")])
def test_a_network_may_use_the_usual_headers(write, header, figures):
    tree = ftis.network_tree(write("net.csv", f"source,target,{header}\na,b,{figures}\n"), "a", "b")
    assert close(tree.events[0].failure_rate, 1e-3) and close(tree.events[0].repair_rate, 0.125)


def test_scram_reads_what_is_written(tmp_path):
    if not shutil.which("scram") and not os.environ.get("CI"):
        pytest.skip("scram is not on PATH")
    gates = [
        Gate("Top gate", "or", ["One", "Any", "All", "Twice"]),
        Gate("One", "and", ["µC"]),
        Gate("Any", "vote", ["µC", "B", "Never"], 1),
        Gate("All", "vote", ["µC", "B", "Never"], 3),
        Gate("Twice", "and", ["B", "B", "µC"], label=" "),
    ]
    ftis.save(
        ftis.Tree("Top gate", [*gates, Event("µC", 1e-3), Event("B", 1e-3, 0.1), Event("Never", 0)]), tmp_path / "a.xml"
    )
    done = subprocess.run(["scram", "--validate", tmp_path / "a.xml"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

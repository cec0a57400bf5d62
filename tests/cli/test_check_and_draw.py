"""The two commands that solve nothing."""

import os
import subprocess
import sys

import lxml.etree
import pytest
from truth import MODELS

BAD = "toplevel T;\nT and A B Cc;\nA lambda=-1;\nB lambda=1e-3 dc=60;\nC lambda=1e-3;\nR ru_f(servers=0) A B;\n"


def words_in(path):
    return [node.text for node in lxml.etree.parse(path).iter("{*}text")]


def test_check_lists_every_error_by_line(run, write):
    outcome = run("check", write("bad.dft", BAD), MODELS / "flight.dft")
    assert outcome.status == 2
    assert all(f"bad.dft, line {line}:" in outcome.out + outcome.err for line in (2, 3, 4, 6))
    assert "flight.dft: 0 errors" in outcome.out


def test_check_gives_the_load_of_a_crew(run, write):
    outcome = run(
        "check",
        write("t.dft", "toplevel T; T 9of10 D{d=1..10}; D{d=1..10} lambda=1e-3 mttr=40; R ru_f(servers=2) D{d=1..10};"),
    )
    assert outcome.status == 0
    assert "2 repairers for 10 parts, load 0.19" in outcome.out


def test_a_drawing_folds_like_parts(run, tmp_path):
    assert run("draw", MODELS / "disk-store.dft", path := tmp_path / "store.svg").status == 0
    assert {"60 × Rack*", "20 × Disk01_*"} <= set(words_in(path))


def test_top_and_depth_cut_a_drawing(run, tmp_path):
    run("draw", MODELS / "satellite.dft", path := tmp_path / "part.svg", "--top", "Wheels", "--depth", 1)
    assert "AxisX" in words_in(path)
    assert {"AttitudeLost", "WheelX"}.isdisjoint(words_in(path))


@pytest.mark.parametrize(("suffix", "start"), [("svg", b"<"), ("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_names_stay_text(run, write, tmp_path, suffix, start):
    tree = write("t.dft", 'toplevel "<b>"; "<b>" and "$a_{" "$x$"; "$a_{" lambda=1; "$x$" lambda=2;')
    assert run("draw", tree, path := tmp_path / f"t.{suffix}").status == 0
    assert path.read_bytes().startswith(start)
    assert suffix != "svg" or {"<b>", "$a_{", "$x$"} <= set(words_in(path))


@pytest.mark.parametrize("command", ["check", "draw"])
def test_nothing_is_compiled(tmp_path, command):
    arguments = [sys.executable, "-X", "importtime", "-m", "ftis", command, MODELS / "blackout.dft"]
    environment = os.environ | {"FTIS_CACHE": str(tmp_path / "cache")}
    done = subprocess.run(arguments, env=environment, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "numba" not in done.stderr

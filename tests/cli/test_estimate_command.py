"""The command's contract: output, exit statuses, batches, resuming and Ctrl-C."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from truth import MODELS, STORED

import ftis
import ftis.estimation.batch
from ftis.cli import terminal
from ftis.runtime.kernel_cache import cache_root
from ftis.runtime.progress import interruption

COOLING = MODELS / "cooling.dft"
KEYS = (
    "format_version tree method measure seed times probability "
    "std_error ci_low ci_high samples seconds converged warnings"
)


def test_json_has_the_contract_keys(run):
    outcome = run("estimate", COOLING, "--time", 100, "--points", 4, "--json")
    result = json.loads(outcome.out)
    assert outcome.status == 0 and result.keys() >= set(KEYS.split())
    assert (result["tree"], result["times"], result["converged"]) == ("cooling.dft", [25, 50, 75, 100], True)


@pytest.mark.parametrize(
    ("arguments", "status", "text"),
    [
        (["--time", 100], 0, "converged"),
        (["--time", 100, "--top", "NoPower"], 0, '"NoPower"'),
        (["--time", 100, "--method", "mc", "--samples", 100], 3, "no hits"),
        (["--time", 100, "--require", 1e-3], 0, ": met"),
        (["--time", 100, "--require", 1e-9], 4, "not met"),
        (["--time", 100, "--require", 1e-9, "--method", "mc", "--samples", 100], 5, "undecided"),
        ([], 2, "--time"),
        (["--time", -1], 2, "at least 0"),
        (["--time", "nan"], 2, "finite"),
        (["--times", "1;2"], 2, "commas"),
        (["--time", 1, "--times", "1"], 2, "not both"),
        (["--time", 1, "--method", "guidd"], 2, 'did you mean "guided"'),
        (["--time", 1, "--top", "NoPowr"], 2, 'did you mean "NoPower"'),
        (["--time", 1, "--rel-error", 0], 2, "relative error"),
        (["--time", 1, "--alpha", 0], 2, "alpha"),
        (["--time", 1, "--alpha", 2, "--method", "mc"], 2, "no biasing"),
        (["--time", 1, "--resume"], 2, "--csv"),
        (["--time", 1, "--plot", "curve.doc"], 2, ".png"),
        (["--time", 1, "--csv", COOLING], 2, "already an input"),
        (["--time", 1, "--report", "no/such/folder/report.html"], 2, "cannot write"),
    ],
)
def test_exit_status(run, arguments, status, text):
    outcome = run("estimate", COOLING, *arguments)
    assert outcome.status == status and text in (outcome.err if status == 2 else outcome.out)


def test_help_loads_nothing_heavy():
    code = "import sys, ftis.cli; print(sorted({'numpy', 'numba', 'torch', 'scipy'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_estimating_needs_no_torch():
    code = "import sys, ftis; r = ftis.estimate(ftis.generate(30, seed=509, crews=1), 1000, method='guided');"
    code += "print(r.details['biasing'][:7], 'torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["learned", "False"]


def test_the_networks_load_with_telemetry_off(tmp_path):
    environment = {"HOME": str(tmp_path), "FTIS_CACHE": str(cache_root())}
    code = "import os, ftis; ftis.predict(ftis.generate(5), 9); print(os.environ['ORT_DISABLE_TELEMETRY'])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True, env=environment).strip() == "1"
    assert not list(tmp_path.iterdir())  # it would keep a device's identifier there


def test_ctrl_c_prints_what_there_is(run, monkeypatch):
    ftis.estimate(ftis.load(COOLING), 100, exact=False)
    timer = threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT])
    monkeypatch.setattr(
        terminal.Display,
        "__call__",
        lambda _, activity, done: activity.startswith("sampling") and not timer.ident and timer.start(),
    )
    outcome = run("estimate", COOLING, "--time", 100, "--rel-error", 1e-7, "--no-exact", "--json")
    result = json.loads(outcome.out)
    assert (outcome.status, result["converged"], result["key"]) == (3, False, "")
    assert result["probability"][0] > 0 and "interrupted" in result["warnings"][-1]


@pytest.mark.parametrize(
    "command", [("analyze", COOLING, "--time", 100), ("bounds", COOLING, "--time", 100), ("queue", "--budget", 1e7)]
)
def test_no_command_calls_itself_done_after_ctrl_c(command, run, monkeypatch):
    show_progress = terminal.Display.__init__
    monkeypatch.setattr(terminal.Display, "__init__", lambda *parts: (show_progress(*parts), interruption.set())[0])
    outcome = run(*command)
    assert outcome.status in (3, 130) and "interrupted" in outcome.out + outcome.err
    assert not interruption.is_set()


def test_an_analysis_that_misses_its_precision_says_so(run):
    outcome = run("analyze", COOLING, "--time", 100, "--rel-error", 1e-6, "--max-seconds", 2, "--no-exact", "--json")
    analysis = json.loads(outcome.out)
    assert (outcome.status, analysis["converged"]) == (3, False)
    assert analysis["warnings"][0].startswith("the unreliability is only within ±")


def test_a_small_error_is_not_printed_as_none(run):
    outcome = run("estimate", COOLING, "--time", 100, "--rel-error", 1e-6, "--max-seconds", 0.3, "--no-exact")
    assert "not the ±0.0001% asked for" in outcome.out and "±0.00%" not in outcome.out


@pytest.fixture
def folder(run, tmp_path):
    assert run("generate", tmp_path / "trees", "--count", 4, "--events", "3,9").status == 0
    return tmp_path / "trees"


def numbers(path):
    lines = path.read_text().splitlines()
    rows = map(json.loads, lines) if path.suffix == ".jsonl" else csv.DictReader(lines)
    return [{key: value for key, value in row.items() if key != "seconds"} for row in rows]


def test_a_bad_tree_does_not_stop_a_batch(run, folder, tmp_path):
    (folder / "tree-00002.dft").write_text("toplevel X;")
    outcome = run(
        "estimate", folder, COOLING, "--times", "5,50", "--csv", tmp_path / "all.csv", "--plot", tmp_path / "all.png"
    )
    rows = numbers(tmp_path / "all.csv")
    assert outcome.status == 2 and "tree-00002.dft, line 1" in outcome.err
    assert [bool(row["error"]) for row in rows] == [False] * 2 + [True] + [False] * 6
    assert (tmp_path / "all.png").read_bytes().startswith(b"\x89PNG")
    kinds = [type(item) for item in ftis.estimate_batch(folder / "*[12].dft", 5)]
    assert kinds == [ftis.Result, ftis.Refusal]


@pytest.mark.parametrize("kind", ["csv", "jsonl"])
def test_a_batch_cut_anywhere_resumes_to_the_same_results(run, folder, tmp_path, monkeypatch, kind):
    path, estimated = tmp_path / f"out.{kind}", []
    command = ("estimate", folder, "--times", "5,50", f"--{kind}", path, "--resume")
    assert run(*command).status == 0
    whole, expected = path.read_bytes(), numbers(path)
    for cut in (0, 9, *range(150, len(whole), len(whole) // 7), len(whole) - 1):
        path.write_bytes(whole[:cut])
        assert run(*command).status == 0 and numbers(path) == expected
    monkeypatch.setattr(
        ftis.estimation.batch,
        "estimate",
        lambda tree, *a, **k: estimated.append(tree.name) or ftis.estimate(tree, *a, **k),
    )
    ftis.save(ftis.generate(5, seed=77), folder / "tree-00003.dft")
    run(*command)
    assert estimated == ["tree-00003.dft"] and len(numbers(path)) == len(expected)
    run(*command, "--seed", 2)
    assert len(estimated) == 5 and len(numbers(path)) == len(expected)


def test_a_run_that_fails_to_start_leaves_the_output_alone(run, write):
    output = write("out.csv", "precious\n")
    for arguments in (["missing.dft"], [COOLING, "--method", "nope"], [COOLING, "--resume"]):
        assert run("estimate", *arguments, "--time", 1, "--csv", output).status == 2
        assert output.read_text() == "precious\n"


def test_a_stored_csv_of_version_1_can_be_resumed(run, tmp_path):
    stored = STORED / "result-1.csv"
    copy = shutil.copy(stored, tmp_path)
    assert run("estimate", COOLING, "--time", 1, "--csv", copy, "--resume").status == 0
    assert numbers(Path(copy))[:2] == numbers(stored)


def test_the_generator_keeps_its_promises():
    assert ftis.generate(30, seed=1) == ftis.generate(30, seed=1) != ftis.generate(30, seed=2)
    tree = ftis.generate(40, seed=3, crews=2, spares=0.3, failure_rates=(1e-3, 2e-3))
    assert (len(tree.events), len(tree.crews), sum(gate.kind == "spare" for gate in tree.gates)) == (40, 2, 6)
    assert all(1e-3 <= event.failure_rate <= 2e-3 for event in tree.events)
    assert {gate.kind for gate in ftis.generate(20, gate_mix=(1, 0, 0)).gates} == {"and"}
    for seed in range(5):
        assert (
            0.5e-12 < ftis.estimate(ftis.generate(25, seed=seed, rarity=(1e-12, 1e-10)), 1000).probability[0] < 1.1e-10
        )
    with pytest.raises(ftis.InputError, match="band of rarity"):
        ftis.generate(2, rarity=(1e-40, 1e-39))


@pytest.mark.parametrize("kind", ["csv", "jsonl"])
def test_results_of_an_earlier_release_are_worked_out_again(run, tmp_path, monkeypatch, kind):
    command = ("estimate", COOLING, "--time", 9, f"--{kind}", tmp_path / "out", "--resume", "--json")
    with monkeypatch.context() as patch:
        patch.setattr("ftis.methods.options.ANSWERS_REVISION", 1)
        old = json.loads(run(*command).out)["key"]
    assert json.loads(run(*command).out)["key"] != old and old not in (tmp_path / "out").read_text()

"""The public API as an editor, a type checker and a careless user meet it."""

import inspect
import subprocess
import sys
from pathlib import Path

import pytest
from mypy import api as mypy
from scipy import stats
from truth import parse

import ftis
from ftis.methods.options import Options

PAIR = parse("T and A B; A lambda=0.1 repair=1; B lambda=0.1 repair=1;")
SCRIPT = """import ftis
tree = ftis.load("plant.dft")
result: ftis.Result = ftis.estimate(tree, [1, 2], rel_error=0.05, seed=2)
reveal_type(result.probability)
reveal_type(ftis.analyze(tree, 1))
ftis.estimat(tree, 1)
ftis.estimate(tree, 1, rel_eror=0.1)
ftis.estimate(tree, 1, seed="two")
ftis.uncertainty(tree, 1, check=True)
"""


def test_a_type_checker_sees_real_types(write, monkeypatch):
    monkeypatch.chdir(Path(ftis.__file__).parents[1])
    report, _, _ = mypy.run([str(write("script.py", SCRIPT)), "--follow-imports=silent"])
    lines = [line.partition("script.py:")[2] for line in report.splitlines()]
    assert [int(line.split(":")[0]) for line in lines if ": error:" in line] == [6, 7, 8, 9]
    assert "float, ...]" in lines[0] and "Analysis" in lines[1]


def test_help_and_a_star_import_need_no_extra():
    code = "import sys; sys.modules.update(torch=None, distributed=None); import ftis; help(ftis); from ftis import *"
    assert "estimate_batch(" in subprocess.check_output([sys.executable, "-c", code], text=True)


def test_no_function_hides_its_options():
    for name in ftis.__all__:
        if inspect.isfunction(function := getattr(ftis, name)):
            assert all(item.kind != item.VAR_KEYWORD for item in inspect.signature(function).parameters.values())


@pytest.mark.parametrize("function", [ftis.estimate, ftis.estimate_batch])
def test_the_defaults_are_those_of_the_options(function):
    parameters = inspect.signature(function).parameters
    assert {name: parameters[name].default for name in vars(Options())} == vars(Options())


@pytest.mark.parametrize("function", [ftis.estimate, ftis.estimate_batch, ftis.analyze, ftis.uncertainty])
def test_a_wrong_option_gets_a_suggestion(function):
    with pytest.raises(ftis.InputError, match='"rel_eror"; did you mean "rel_error"') as caught:
        function(PAIR, 1, rel_eror=0.1)
    assert isinstance(caught.value, TypeError)


def test_a_released_option_without_effect_gets_a_warning():
    with pytest.warns(UserWarning, match='"check" has no effect on analyze'):
        assert "no effect" in ftis.analyze(PAIR, 1, check=True).warnings[-1]
    with pytest.warns(UserWarning, match='"samples" has no effect'):
        assert ftis.tilted_sum(stats.norm(), 5, 2, samples=10).converged


@pytest.mark.parametrize("option", ["biasing", "checkpoint"])
def test_an_option_for_a_file_says_so(option):
    tree = ftis.generate(3)
    with pytest.raises(ftis.InputError, match=f"{option} takes the path of a saved file, not a Tree"):
        ftis.estimate(tree, 1, **{option: tree})

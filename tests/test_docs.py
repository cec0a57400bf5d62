"""The manual's examples run as written.

A block marked `text` is the output of the command before it, up to its figures. One marked `console` installs, takes
minutes or needs a cluster, so its ftis commands run with less work, and on a cluster on this machine.
"""

import re
import runpy
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from truth import MODELS, close

import ftis
from ftis.learning.recipe import Stage, read_recipe

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LESS_WORK = {("estimate", "--scheduler"): "local", ("evaluate", "--trees"): "1"}


def blocks(page, kinds="sh|python|dft|json|text"):
    return re.findall(rf"^```({kinds})\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def long_commands(page):
    lines = [line for _, text in blocks(page, "console") for line in text.splitlines()]
    commands = [shlex.split(line.partition("$")[2], comments=True) for line in lines]
    return [words[1:] for words in commands if words[:1] == ["ftis"]]


def without_figures(text):
    return re.sub(r"[\s-]+", " ", re.sub(r"\d[\d.,]*(e[-+]\d+)?", "0", text)).strip()


def check_tree(text):
    if source := re.match(r"// from (\S+)\n", text):
        assert set(text.splitlines()[1:]) <= set(Path(source[1]).read_text().splitlines())
        return
    file = Path(named[1] if (named := re.match(r"// (\S+\.dft)", text)) else "a.json" if text[0] == "{" else "a.dft")
    file.write_text(text)
    result, stated = ftis.estimate(ftis.load(file), 1), re.search(r"F\(1\) = (\S+)", text)
    assert result.converged
    assert not stated or close(result.probability[0], float(stated[1]), 1e-6 if result.method == "exact" else 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples(page, run, tmp_path, monkeypatch):
    shutil.copytree(MODELS, tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    outcome = None
    for kind, text in blocks(page):
        if kind == "python":
            exec(text, {})
        elif kind == "sh":
            for line in text.splitlines():
                outcome = run(*shlex.split(line, comments=True)[1:])
                assert line.startswith("ftis ") and outcome.status == 0, (line, outcome)
        elif kind == "text":
            for excerpt in text.split("…") if page.name != "api.md" else ():  # there they are signatures
                assert without_figures(excerpt) in without_figures(outcome.out)
        else:
            check_tree(text)


def shortened(recipe):
    stages = {
        stage.method: replace(stage, steps=1, events=(6, 10), decades=Stage.decades) for stage in recipe.stages[::-1]
    }
    return replace(recipe, stages=tuple(stages.values()), trees_per_step=2, updates_per_step=1, excursion_updates=1)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if long_commands(page)], ids=lambda page: page.name)
def test_long_commands_with_less_work(page, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ftis.learning.training.read_recipe", lambda name: shortened(read_recipe(name)))
    for folder in "trees", "my-trees":
        run("generate", folder, "--count", 2, "--events", 6)
    for words in long_commands(page):
        words = [LESS_WORK.get((words[0], option), word) for option, word in zip(["", *words], words, strict=False)]
        outcome = run(*words, *["--budget", "5e6" if "--policies" in words else "1e6"] * (words[0] == "queue"))
        is_short_of_runs = words[0] == "queue" and outcome.status == 3 and "raise the budget" in outcome.out
        assert outcome.out and (outcome.status == 0 or is_short_of_runs), (words, outcome)


def test_the_index_of_the_models_is_whole():
    index = (MODELS / "README.md").read_text(encoding="utf-8")
    assert all(f"`{path.name}`" in index for path in MODELS.glob("*.*") if path.name != "README.md")


@pytest.mark.slow
def test_the_commands_in_the_index_of_the_models(run, monkeypatch):
    monkeypatch.chdir(ROOT)
    elsewhere = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    for line in re.findall(r"`(ftis .*?)`", (MODELS / "README.md").read_text(encoding="utf-8")):
        assert line in elsewhere or run(*shlex.split(line)[1:]).status == 0, line


def test_the_guide_has_the_table_of_its_script(capsys):
    runpy.run_path(str(MODELS / "voting.py"))
    assert capsys.readouterr().out in (ROOT / "docs" / "guide-safety-loop.md").read_text(encoding="utf-8")


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
            if anchor:
                titles = re.findall("^#+ (.*)", (page.parent / target).read_text(encoding="utf-8").lower(), re.M)
                assert anchor in ["-".join(re.findall(r"\w+", title)) for title in titles], (page.name, anchor)


def test_the_references_are_up_to_date():
    writers = runpy.run_path(str(ROOT / "docs" / "reference.py"))
    for name in ("cli", "api", "traits"):
        assert (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8") == writers[f"{name}_page"](), (
            "run make reference"
        )


@pytest.mark.slow
@pytest.mark.parametrize(("script", "text"), [("buffer.py", "level 24: 0.2"), ("tank.py", "by girsanov: 1.5")])
def test_example_scripts(script, text, capsys):
    runpy.run_path(str(MODELS / script))
    assert text in capsys.readouterr().out

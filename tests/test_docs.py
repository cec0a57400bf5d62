"""The manual's examples run as written.

A block marked `text` is the output of the command before it, up to its figures. One marked `console` installs, takes
minutes or needs a cluster, so its ftis commands are only parsed.
"""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
from truth import MODELS, close

import ftis
from ftis.cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, kinds="sh|python|dft|json|text"):
    return re.findall(rf"^```({kinds})\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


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


def test_long_commands_are_well_formed():
    lines = [line for page in PAGES for _, text in blocks(page, "console") for line in text.splitlines()]
    commands = [shlex.split(line.partition("$")[2], comments=True) for line in lines]
    own = [words[1:] for words in commands if words[:1] == ["ftis"]]
    assert own
    for name, *arguments in own:
        app.commands[name].make_context(name, arguments)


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

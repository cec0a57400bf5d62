"""The manual's examples run as written. Blocks marked `console` take long or need a cluster, and are not run."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
from truth import MODELS, close

import ftis

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(sh|python|dft|json)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples(page, run, tmp_path, monkeypatch):
    shutil.copytree(MODELS, tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    for kind, text in blocks(page):
        if kind == "python":
            exec(text, {})
        elif kind == "sh":
            for line in text.splitlines():
                outcome = run(*shlex.split(line, comments=True)[1:])
                assert line.startswith("ftis ") and outcome.status == 0, (line, outcome)
        else:
            file = Path(named[1] if (named := re.match(r"// (\S+\.dft)", text)) else f"example.{kind}")
            file.write_text(text)
            (value,) = ftis.estimate(ftis.load(file), 1, method="exact").probability
            assert close(value, float(stated[1]), 1e-6) if (stated := re.search(r"F\(1\) = (\S+)", text)) else value > 0


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
            assert (
                not anchor
                or f"# {anchor.replace('-', ' ')}\n" in (page.parent / target).read_text(encoding="utf-8").lower()
            )


def test_the_references_are_up_to_date():
    writers = runpy.run_path(str(ROOT / "docs" / "reference.py"))
    for name in ("cli", "api"):
        assert (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8") == writers[f"{name}_page"](), (
            "run make reference"
        )


@pytest.mark.slow
@pytest.mark.parametrize(("script", "text"), [("buffer.py", "level 24: 0.2"), ("tank.py", "by girsanov: 1.5")])
def test_example_scripts(script, text, capsys):
    runpy.run_path(str(MODELS / script))
    assert text in capsys.readouterr().out

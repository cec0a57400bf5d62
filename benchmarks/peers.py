"""SCRAM and Storm beside ftis, as whole commands, each on its own kind of tree, if it is installed."""

import importlib.util
import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from methods import duration

import ftis

TIME, SECONDS, REPEATS = 1000, 30, 3
# For stormpy 2.
STORM = """import sys, stormpy, stormpy.dft as dft
tree = dft.prepare_for_analysis(dft.load_dft_json_file(sys.argv[1]))
question = stormpy.parse_properties(f'P=? [F<={sys.argv[2]} "failed"]')
settings = dft.DftEnvironment()
settings.analysis_environment.use_modularisation = True
print(dft.analyze_dft(tree, question, environment=settings)[0])"""


def _timed(*command: object) -> tuple[str, str]:
    """The median time, and what was printed."""
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        try:
            done = subprocess.run([*map(str, command)], capture_output=True, text=True, timeout=SECONDS)
        except subprocess.TimeoutExpired:
            return f"over {SECONDS} s", ""
        if done.returncode:
            return "failed", ""
        times.append(time.perf_counter() - start)
    return duration(statistics.median(times)), done.stdout


def _scram(tree: ftis.Tree, folder: str) -> tuple[str, float | None]:
    ftis.save(tree, file := Path(folder, "tree.xml"))
    # Without a limit on their order it would also list every cut set, which ftis is not asked for.
    took, printed = _timed("scram", "--bdd", "--probability", "true", "--mission-time", TIME, "--limit-order", 1, file)
    found = re.search(r'<sum-of-products[^>]*probability="([^"]+)"', printed)
    return took, found and float(found[1])


def _storm_python() -> str | None:
    return os.environ.get("STORM_PYTHON") or (sys.executable if importlib.util.find_spec("stormpy") else None)


def _storm(tree: ftis.Tree, folder: str) -> tuple[str, float | None]:
    ftis.save(tree, file := Path(folder, "storm.json"), format="storm")
    took, printed = _timed(_storm_python(), "-c", STORM, file, TIME)
    return took, float(printed.split()[-1]) if printed else None


def rows():
    yield ["tree, without repair", "peer", "its time", "its F", "ftis", "its F"]
    cases = [("SCRAM", _scram, "static", size, {"shared": 0.5}) for size in (30, 1000, 10_000) if shutil.which("scram")]
    cases += [("Storm", _storm, "dynamic", size, {"dynamic": 0.8}) for size in (10, 30, 100) if _storm_python()]
    with tempfile.TemporaryDirectory() as folder:
        for peer, ask, kind, size, shape in cases:
            tree = ftis.generate(size, seed=1, repair_rates=(0, 0), **shape)
            # Storm has no failure to start.
            events = {event.name: replace(event, start=0.0) for event in tree.events}
            tree = replace(tree, elements=[events.get(item.name, item) for item in tree.elements])
            took, value = ask(tree, folder)
            ftis.save(tree, file := Path(folder, "tree.dft"))
            own, printed = _timed(sys.executable, "-m", "ftis", "estimate", file, "--time", TIME, "--json")
            values = (value, printed and json.loads(printed)["probability"][0])
            texts = [f"{each:.4g}" if each else "" for each in values]
            yield [f"{size:,} events, {kind}", peer, took, texts[0], own, texts[1]]

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

import ftis.cli

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_sessionstart(session):
    """Compile the kernels once, side by side. Otherwise each worker would compile them all."""
    if not hasattr(session.config, "workerinput"):
        subprocess.run([sys.executable, "-m", "ftis", "compile"], check=True)


def pytest_collection_modifyitems(items):
    """The longest files go first, so that no worker is left to finish one alone."""
    items.sort(key=lambda item: item.path.name not in ("test_docs.py", "test_training.py"))


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def run(capsys, monkeypatch):
    """The command, in this process. A traceback would surface as an exception."""

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["ftis", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            ftis.cli.main()
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return command


@pytest.fixture
def write(tmp_path):
    def file(name, content):
        path = Path(tmp_path, name)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return file

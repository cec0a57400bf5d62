"""Kernels that come with the wheel, and those that a first run compiles."""

import os
import pydoc
import threading

import numpy as np
import pytest

from ftis.cli import compiling, terminal, warm_up
from ftis.runtime import kernel_cache, progress
from ftis.runtime.compiled import Kernel


def doubled(values):
    return 2 * values[0]


@pytest.fixture
def compiles(monkeypatch, tmp_path):
    """With an empty cache of its own."""
    monkeypatch.setattr(kernel_cache, "cache_folders", lambda: [tmp_path])
    calls, compile_anew = [], Kernel._compile
    monkeypatch.setattr(Kernel, "_compile", lambda *given: calls.append(1) or compile_anew(*given))
    return calls


@pytest.mark.parametrize(("levels", "count"), [(["x86-64-v3", "x86-64-v2"], 1), ([], 2)])
def test_a_shipped_kernel_is_used_where_the_processor_fits(levels, count, compiles, monkeypatch, tmp_path):
    assert Kernel(doubled)(np.ones(1)) == 2
    (file,), shipped = tmp_path.iterdir(), tmp_path / "shipped"
    shipped.mkdir()
    key = kernel_cache.kernel_key(doubled, next(iter(_signatures())))
    file.rename(shipped / kernel_cache._file_name(doubled, key, "x86-64-v2"))
    monkeypatch.setattr(kernel_cache, "SHIPPED", shipped)
    monkeypatch.setattr(kernel_cache, "fitting_levels", lambda: levels)
    assert Kernel(doubled)(np.ones(1)) == 2 and len(compiles) == count


def _signatures():
    (kernel := Kernel(doubled))(np.ones(1))
    return kernel.signatures


def test_a_kernel_is_compiled_in_turn(compiles, tmp_path):
    order = []

    def second():
        with kernel_cache.turn_to_compile(doubled, 1):
            order.append("second")

    with kernel_cache.turn_to_compile(doubled, 1):
        (waiting := threading.Thread(target=second)).start()
        waiting.join(0.2)
        order.append("first")
    waiting.join()
    assert order == ["first", "second"] and not os.listdir(tmp_path)


def test_a_long_compilation_is_announced_and_starts_the_next(monkeypatch, capsys):
    started = []
    monkeypatch.setattr(terminal, "compile_ahead", started.append)
    with terminal.working():
        progress.expect(lambda: ["scenario"])
        for kernel in compiling.LONG_KERNELS:
            assert isinstance(pydoc.locate(kernel), Kernel)
            progress.report(f"{progress.COMPILING} {kernel}")
    assert started == [["scenario"]] and "scenario" in warm_up.JOBS
    assert "compiling scenarios, once only: about 35 s" in capsys.readouterr().err

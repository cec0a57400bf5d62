"""What a short command loads, and the cache of kernels."""

import json
import math
import os
import subprocess
import sys

import numpy as np
import pytest
from truth import MODELS, close

import ftis
from ftis.logic import circuit, diagram
from ftis.methods.problem import Problem
from ftis.methods.reversed import reversal
from ftis.model import two_state
from ftis.runtime import compiled, kernel_cache, kernel_key
from ftis.runtime.compiled import Kernel

SHARED = "toplevel T; T or G H; G and A B; H and A C; A lambda=1; B lambda=1; C lambda=1;"
HEAVY = {"numba", "llvmlite", "networkx", "onnxruntime", "torch", "matplotlib", "scipy", "pydantic", "rich"}


def heavy_imports(*arguments):
    code = "import atexit, sys, json; atexit.register(lambda: print(json.dumps(list(sys.modules))));"
    code += "import ftis.cli; ftis.cli.main()"
    done = subprocess.run([sys.executable, "-c", code, *map(str, arguments)], capture_output=True, check=True)
    return HEAVY.intersection(json.loads(done.stdout.splitlines()[-1]))


def test_a_small_exact_tree_loads_no_compiler(write):
    assert heavy_imports("estimate", write("a.dft", SHARED), "--time", 1) == set()


@pytest.mark.parametrize("options", [[], ["--method", "guided"], ["--method", "exact"]])
def test_cached_kernels_run_without_numba_or_the_networks(options):
    assert heavy_imports("estimate", MODELS / "cooling.dft", "--time", 100, *options) <= {"llvmlite", "scipy"}


def total(values, factor):
    return (values[0] + values[1]) * factor


@pytest.mark.parametrize("damage", [lambda content: b"", lambda content: content[:-9], lambda content: content[::-1]])
def test_a_damaged_cache_is_a_miss(monkeypatch, tmp_path, damage):
    monkeypatch.setattr(kernel_cache, "cache_folders", lambda: [tmp_path])
    compiles, compile_anew = [], Kernel._compile
    monkeypatch.setattr(Kernel, "_compile", lambda *given: compiles.append(1) or compile_anew(*given))
    assert [Kernel(total)(np.ones(2), 3.0) for _ in range(2)] == [6, 6] and len(compiles) == 1
    (file,) = tmp_path.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert Kernel(total)(np.ones(2), 3.0) == 6 and len(compiles) == 2


def test_cached_code_is_never_given_other_types(monkeypatch, tmp_path):
    monkeypatch.setattr(kernel_cache, "cache_folders", lambda: [tmp_path])
    cases = [(np.arange(4.0), 0.5), (np.arange(4), 0.5), (np.arange(4.0)[::2], 0.5), (np.arange(4.0), 3)]
    for _ in range(2):
        assert [Kernel(total)(*case) for case in cases] == [0.5, 0.5, 1, 3]
    assert len(os.listdir(tmp_path)) == len(cases)


def test_a_small_circuit_has_the_same_numbers_compiled_or_not(monkeypatch):
    small, chances = (
        Problem(ftis.generate(12, shared=0.5), np.ones(1)).diagram,
        np.random.default_rng(1).random((12, 3)),
    )
    found = []
    for limit in (math.inf, 0):
        monkeypatch.setattr(compiled, "INTERPRETED_STEPS", limit)
        assert isinstance(compiled.sized(circuit._fill_probabilities, 1), Kernel) == (not limit)
        found.append(small.birnbaum(small.probabilities(chances, 1 - chances)))
    assert np.array_equal(*found) and found[0].any()


def test_an_exported_diagram_is_the_walked_one(monkeypatch):
    tree = ftis.generate(60, seed=3, shared=0.8, repair_rates=(0, 0))
    walked = ftis.estimate(tree, 1000)
    monkeypatch.setattr(diagram, "LEAST_EXPORTED", 4)
    monkeypatch.setattr(diagram.Manager, "_walked", lambda *_, walk=diagram.Manager._walked: small_only(walk(*_)))
    exported = ftis.estimate(tree, 1000)
    assert exported.details == walked.details and close(exported.probability[0], walked.probability[0])


def small_only(found):
    assert len(found.rows) <= 4
    return found


def test_a_folder_that_anyone_may_write_to_is_no_cache(tmp_path, monkeypatch):
    (shared := tmp_path / "shared").mkdir()
    shared.chmod(0o777)
    monkeypatch.setenv("FTIS_CACHE", str(shared))
    assert shared not in kernel_cache.cache_folders.__wrapped__()


def test_a_read_only_cache_is_read(tmp_path, monkeypatch):
    monkeypatch.setenv("FTIS_CACHE", str(tmp_path))
    monkeypatch.setattr(kernel_cache, "_is_writable", lambda folder: folder != tmp_path)
    assert kernel_cache.cache_folders.__wrapped__()[0] == tmp_path != kernel_cache.cache_folders.__wrapped__()[-1]


def test_the_key_of_a_kernel_follows_all_that_it_compiles(monkeypatch):
    def key():
        return kernel_key.kernel_key(reversal.sample_reversed.py_func, ())

    keys = [key(), key()]
    monkeypatch.setattr(two_state.mixed_states, "__code__", total.__code__)
    keys.append(key())
    monkeypatch.setattr(kernel_key, "__version__", "99")
    assert keys[0] == keys[1] and len({*keys, key()}) == 3


def test_kernels_are_compiled_even_if_numba_is_told_not_to(write, tmp_path):
    code = "import ftis, sys; print(ftis.estimate(ftis.load(sys.argv[1]), 1).probability[0])"
    settings = os.environ | {"NUMBA_DISABLE_JIT": "1", "FTIS_CACHE": str(tmp_path)}
    tree = write("t.dft", "toplevel A; A fail~weibull(2,1);")
    done = subprocess.run([sys.executable, "-c", code, tree], capture_output=True, check=True, env=settings)
    assert close(float(done.stdout), -math.expm1(-1)) and list(tmp_path.glob("*.kernel"))

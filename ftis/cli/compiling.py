"""A first run: saying what is compiled, and having a second process compile what will be needed next."""

import subprocess
import sys
from collections.abc import Sequence

# The kernels that take long: what a user would call each, and its seconds on one core.
LONG_KERNELS = {
    "ftis.methods.excursions.sampler.sample_histories": ("excursions", 40),
    "ftis.methods.scenario.replay.sample_scenarios": ("scenarios", 35),
    "ftis.methods.guided.clock_sampler.sample_clocks": ("guided runs with ageing or tests", 30),
    "ftis.methods.guided.sampler.sample": ("guided runs", 15),
    "ftis.methods.guided.solved._read_boundary": ("the guide's likeliest states", 10),
    "ftis.methods.plain.runs._sample": ("plain runs", 15),
    "ftis.methods.exact.exploration._explore": ("exact chains", 10),
    "ftis.methods.splitting.clock_model._advance": ("splitting with ageing or tests", 15),
    "ftis.methods.splitting.tree_model._advance": ("splitting", 10),
    "ftis.methods.reversed.reversal.sample_reversed": ("reversed runs", 5),
    "ftis.analysis.bookkeeping._keep_books": ("the books of crews and stocks", 15),
    "ftis.analysis.necessary_failures.drop_bystanders": ("the sequences of failures", 5),
}


def announcement(kernel: str) -> str:
    what, seconds = LONG_KERNELS.get(kernel, ("", 0))
    return f"compiling {what}, once only: about {seconds} s" if what else ""


def compile_ahead(jobs: Sequence[str]) -> "subprocess.Popen[bytes] | None":
    """They are names from `warm_up.JOBS`. A kernel that both processes want is compiled by the one that asks first."""
    from ftis.runtime.kernel_cache import cache_root
    from ftis.runtime.runner import available_threads

    if not (jobs and sys.executable and cache_root() and available_threads() > 1):
        return None
    try:
        # With -P, a folder that happens to be called ftis is not taken for the package.
        command, quiet = [sys.executable, "-P", "-m", "ftis.cli.warm_up", *jobs], subprocess.DEVNULL
        return subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
    except OSError:
        return None

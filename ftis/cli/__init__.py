"""The command `ftis`. Each command imports what it needs when it runs, so that help is instant."""

import atexit
import gc
import os
import sys

import click

from ftis.cli import (
    analyze,
    check,
    convert,
    decisions,
    designs,
    draw,
    estimate,
    extremes,
    generate,
    kernels,
    network,
    predict,
    splitting,
    train,
)
from ftis.cli.commands import Group, command
from ftis.cli.terminal import BAD_INPUT, IMPRECISE, INTERRUPTED, say
from ftis.errors import InputError
from ftis.runtime.progress import interruption
from ftis.version import __version__

app = Group(
    "ftis",
    help="Failure curves of repairable fault trees, at any rarity.",
    context_settings={"help_option_names": ["-h", "--help"]},
)
click.version_option(__version__, message="ftis %(version)s", help="Print the version.")(app)
for function in (
    check.check,
    draw.draw,
    estimate.estimate,
    analyze.analyze,
    designs.compare,
    designs.sweep,
    decisions.monitor,
    decisions.optimize,
    decisions.fit,
    analyze.uncertainty,
    analyze.bounds,
    convert.convert,
    generate.generate,
    predict.predict,
    predict.refine,
    train.train,
    train.evaluate,
    splitting.policies,
    splitting.queue,
    extremes.extremes,
    kernels.compile,
):
    app.add_command(command(function))
app.add_command(network.app)


def main() -> None:
    # The kernels use every core, and idle threads of a linear algebra library would spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The libraries make a great many objects that live to the end, and sweeping those takes a quarter of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="ftis")
    except InputError as error:
        # Work that is cut short fails as if its time had run out, which is not the input's fault.
        say("interrupted before there was a result" if interruption.is_set() else f"error: {error}")
        sys.exit(INTERRUPTED if interruption.is_set() else BAD_INPUT)
    except SystemExit as stop:
        if not interruption.is_set():
            raise
        say("interrupted; any result above is what there was by then")
        sys.exit(stop.code or IMPRECISE)
    finally:
        interruption.clear()

"""What all commands share: exit statuses, messages, progress and Ctrl-C."""

import errno
import json
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from ftis.cli.compiling import announcement, compile_ahead
from ftis.errors import InputError
from ftis.runtime import progress

BAD_INPUT, IMPRECISE, NOT_MET, UNDECIDED, INTERRUPTED = 2, 3, 4, 5, 130
output_closed = threading.Event()


def printable(text: str) -> str:
    """A file's control characters must not reach the terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else ascii(letter)[1:-1] for letter in text)


def _print(text: str, stream: TextIO) -> None:
    """A reader that has left, as `head` does, must not stop the files from being written."""
    try:
        print(text, file=stream, flush=True)
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # the latter is how Windows says it
            raise InputError(f"cannot write the output: {error.strerror}") from None
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if stream is sys.stdout:
            output_closed.set()


def say(message: str) -> None:
    _print(printable(message), sys.stderr)


def show(text: str) -> None:
    _print(printable(text), sys.stdout)


def show_json(values: Any) -> None:
    _print(json.dumps(values, allow_nan=False), sys.stdout)


class Display:
    """One bar on a terminal. In a batch it counts trees; otherwise it follows the work on the one tree."""

    def __init__(self, total: int) -> None:
        self.total, self.finished, self._announced = total, 0, set[str]()
        self.further_jobs: list[str] = []  # whose kernels the command will need after those of its first estimate
        self._helper: Any = None
        self._bar: Any = None
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

            columns = (BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
            self._bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._task = self._bar.add_task("starting", total=1)
            self._bar.start()

    def __call__(self, activity: str, done: float | None) -> None:
        if activity.startswith(progress.COMPILING):
            activity = self._announce(activity.rpartition(" ")[2]) or progress.COMPILING
        if self._bar and self.total > 1:
            text = f"tree {self.finished + 1} of {self.total}: {activity}"
            self._bar.update(self._task, description=text, completed=self.finished / self.total)
        elif self._bar:
            self._bar.update(self._task, description=activity, completed=min(done or 0, 0.999))

    def _announce(self, kernel: str) -> str:
        text = announcement(kernel)
        if text and text not in self._announced:
            is_first = not self._announced
            self._announced.add(text)
            say(text)
            if is_first:
                self._helper = compile_ahead([*progress.expected_methods(), *self.further_jobs])
        return text

    def end_helper(self) -> None:
        if self._helper:
            self._helper.kill()
            self._helper.wait()

    @contextmanager
    def paused(self) -> Iterator[None]:
        self.close()
        yield
        if self._bar:
            self._bar.start()

    def close(self) -> None:
        if self._bar:
            self._bar.stop()


@contextmanager
def working(total: int = 1) -> Iterator[Display]:
    """Show progress, and let Ctrl-C end the work with what it has. A second Ctrl-C ends the program."""
    display = Display(total)

    def interrupt(*_: Any) -> None:
        if progress.interruption.is_set() or progress.is_loading():
            display.close()
            display.end_helper()
            say("interrupted before there was a result")
            os._exit(INTERRUPTED)
        progress.interruption.set()

    is_main = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGINT, interrupt) if is_main else None
    try:
        with progress.listening(display):
            yield display
    finally:
        display.close()
        display.end_helper()
        if is_main:
            signal.signal(signal.SIGINT, before)

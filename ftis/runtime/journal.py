"""Going back to an earlier content of a large memory, at a cost that depends only on how much of it has changed.

Whatever writes to the memory marks the cache line. `shadow` is the memory as it was at the last checkpoint, and `saved`
holds the lines by which each checkpoint differs from the one before.
"""

from collections.abc import Sequence
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.runtime.arrays import LINE_BYTES, aligned
from ftis.runtime.compiled import Deferred, inner_kernel
from ftis.runtime.simd import load_line, store

WORDS = LINE_BYTES // 8
END = -1  # of the list of marked lines
SAVED_LINES = 2**16  # 4 MB: thousands of nested checkpoints

# In a kernel, watched(array, marks, first_line) acts like the array, and marks each line that is written.
watched: Any = Deferred("watched", lambda: import_module("ftis.runtime.journal_instructions").watched)


class Journal(NamedTuple):
    memory: NDArray[np.int64]
    shadow: NDArray[np.int64]
    marks: NDArray[np.int32]  # a list: first its head, and then for each line the next place, or 0 if it is not marked
    saved: NDArray[np.int64]
    saved_lines: NDArray[np.int32]


def new_journal(arrays: Sequence[NDArray[Any]]) -> tuple[Journal, list[NDArray[Any]], list[int]]:
    """With copies of these arrays within its memory, and the first line of each."""
    starts = np.cumsum([0, *(-(-array.nbytes // LINE_BYTES) for array in arrays)]).tolist()
    memory = aligned(np.zeros(starts[-1] * WORDS, np.int64))
    views = []
    for array, start in zip(arrays, starts, strict=False):
        views.append(memory.view(np.uint8)[start * LINE_BYTES :][: array.nbytes].view(array.dtype))
        views[-1][:] = array
    marks = aligned(np.zeros(starts[-1] + 1, np.int32))
    marks[0] = END
    room = SAVED_LINES + starts[-1]
    journal = Journal(memory, aligned(memory), marks, np.empty(room * WORDS, np.int64), np.empty(room, np.int32))
    return journal, views, starts[:-1]


@inner_kernel
def mark(marks: NDArray[np.int32], line: int) -> None:
    if not marks[line + 1]:
        marks[line + 1] = marks[0]
        marks[0] = line + 1


@inner_kernel
def mark_record(marks: NDArray[np.int32], first_line: int, index: int, size: int) -> None:
    """Of an array of records with this size in bytes."""
    for line in range(index * size // LINE_BYTES, ((index + 1) * size - 1) // LINE_BYTES + 1):
        mark(marks, first_line + line)


@inner_kernel
def _next_marked(marks: NDArray[np.int32]) -> int:
    place = marks[0]
    marks[0] = marks[place]
    marks[place] = 0
    return place - 1


@inner_kernel
def has_room(journal: Journal, used: int) -> bool:
    return used <= SAVED_LINES


@inner_kernel
def push_checkpoint(journal: Journal, used: int) -> int:
    """Takes and returns the number of saved lines."""
    while journal.marks[0] != END:
        line = _next_marked(journal.marks)
        journal.saved_lines[used] = line
        store(journal.saved, used * WORDS, load_line(journal.shadow, line * WORDS))
        store(journal.shadow, line * WORDS, load_line(journal.memory, line * WORDS))
        used += 1
    return used


@inner_kernel
def restore_checkpoint(journal: Journal) -> None:
    while journal.marks[0] != END:
        line = _next_marked(journal.marks)
        store(journal.memory, line * WORDS, load_line(journal.shadow, line * WORDS))


@inner_kernel
def pop_checkpoint(journal: Journal, before: int, used: int) -> None:
    """The memory stays as it is, and the checkpoint before is the last one again."""
    for place in range(before, used):
        line = journal.saved_lines[place]
        store(journal.shadow, line * WORDS, load_line(journal.saved, place * WORDS))
        mark(journal.marks, line)

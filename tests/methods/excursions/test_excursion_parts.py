"""The pieces of excursions on which their weights rest."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies

from ftis.methods.excursions.rate_sums import NONE, build_rate_sums
from ftis.methods.excursions.thinning import peak_age
from ftis.model.laws import Law
from ftis.process.laws import LAW, law_row, tabulate
from ftis.runtime.compiled import kernel
from ftis.runtime.journal import new_journal, pop_checkpoint, push_checkpoint, restore_checkpoint, watched

WRITE, PUSH, RESTORE, POP = range(4)


@kernel
def _act(journal, values, first_line, action, first, second):
    if action == WRITE:
        watched(values, journal.marks, first_line)[first] = second
    elif action == PUSH:
        return push_checkpoint(journal, first)
    else:
        restore_checkpoint(journal)
        if action == POP:
            pop_checkpoint(journal, first, second)
    return 0


@settings(max_examples=50)
@given(
    strategies.lists(
        strategies.tuples(strategies.sampled_from([WRITE] * 3 + [PUSH, RESTORE, POP]), strategies.integers(0, 99)),
        min_size=20,
    )
)
def test_the_journal_goes_back_as_copies_would(actions):
    journal, (_, values), (_, first_line) = new_journal([np.zeros(11), np.zeros(100, np.int32)])
    plain, copies, used = values.copy(), [values.copy()], [0]
    for number, (action, place) in enumerate(actions, 1):
        if action == WRITE:
            plain[place] = number
            _act(journal, values, first_line, WRITE, place, number)
        elif action == PUSH:
            copies.append(plain.copy())
            used.append(_act(journal, values, first_line, PUSH, used[-1], 0))
        elif action == RESTORE or len(copies) == 1:
            plain = copies[-1].copy()
            _act(journal, values, first_line, RESTORE, 0, 0)
        else:
            plain = copies.pop()
            _act(journal, values, first_line, POP, used[-2], used.pop())
        assert (values == plain).all()


@given(strategies.lists(strategies.integers(0, 150), min_size=1, max_size=12))
def test_each_rate_adds_up_to_its_own_group(sizes):
    groups = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    sums, slots = build_rate_sums([group.tolist() for group in groups])
    for group, (events, own) in enumerate(zip(groups, slots, strict=True)):
        assert sorted(own) == events.tolist()
        for event, slot in own.items():
            assert sums.below[slot] == ~event
            while sums.above[slot // 8] != NONE:
                line, slot = slot // 8, sums.above[slot // 8]
                assert sums.below[slot] == line
            assert slot == group


@pytest.mark.parametrize("sigma", [0.02, 0.3, 1.0, 3.0])
def test_no_hazard_of_a_lognormal_life_is_above_its_peak(sigma):
    law = Law.lognormal(2.0, sigma)
    peak = peak_age(np.array([law_row(law)], LAW)[0])
    hazards = tabulate(law, 0.0, peak * np.exp(sigma * np.linspace(-2, 2, 401)))[1]
    assert hazards.max() <= hazards[200] * (1 + 1e-6)

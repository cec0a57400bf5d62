"""Open-PSA's periodic-test with eleven arguments, where a test with a duration can say the same."""

from collections.abc import Callable

from ftis.errors import InputError, Origin
from ftis.model.elements import Element, Event, Schedule
from ftis.model.expression import TIME, Expression, Term, as_number, as_term, build

ARGUMENTS = 11


def tested_event(
    name: str, new_name: Callable[[], str], terms: list[Term], label: str, origin: Origin | None
) -> list[Element]:
    *figures, time = terms
    if time != TIME or any(isinstance(term, Expression) and term.is_timed for term in figures):
        raise InputError("periodic-test needs the mission time as its last argument, and in no other")
    rate, rate_in_test, repair, every, first, breaking, duration, is_available, detection, bad_restart = map(
        as_number, figures
    )
    reasons = {
        "a test that can itself break the part (gamma above 0)": breaking,
        "a restart that can fail (omega above 0)": bad_restart,
        "a test that finds a failure only by chance (sigma under 1), so that the next test may find it; a coverage "
        "is the share that no such test ever finds": detection != 1,
        "another failure rate during the test (lambda* unlike lambda)": duration and rate_in_test != rate,
        "a part that stays in service during a test that takes time (x true, and pi above 0)": duration
        and is_available,
        "a repair rate of 0, which never mends what the test finds": not repair,
    }
    for reason in (reason for reason, applies in reasons.items() if applies):
        raise InputError(f"periodic-test: ftis has no rule for {reason}")
    # The standard's test finds at its end, and so also what has failed during it. Ours finds at its start, so one
    # test that finds nothing takes the part out of service, and another ends that time.
    finding = Schedule(new_name(), "test", [name], every, first=_sum(first, duration), origin=origin)
    elements: list[Element] = [Event(name, rate, repair, label=label, origin=origin), finding]
    if duration:
        elements.append(
            Schedule(new_name(), "test", [name], every, first=first, coverage=0.0, duration=duration, origin=origin)
        )
    return elements


def _sum(first: float, duration: float) -> float:
    return as_number(build("add", as_term(first), as_term(duration))) if duration else first

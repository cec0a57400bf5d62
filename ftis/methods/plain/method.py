"""The method `mc`, whose forecast is a pilot."""

from collections.abc import Iterator

from ftis.methods.costs import PLAIN_STEP_SECONDS, Forecast, natural_steps
from ftis.methods.plain.runs import HITS, SQUARES, SUM, PlainRuns
from ftis.methods.shared.circuit import surrogate_of
from ftis.methods.shared.method import Method, Request
from ftis.model.measures import UNRELIABILITY
from ftis.model.traits import DEPENDENT, INDEPENDENT, LAWS, OPERATIONS, PRESENT, TIMED, Support
from ftis.sampling.precision import MIN_RUNS

# Nominal seconds of the pilot. Without a hit it grows only while plain runs could still be the quickest; after the
# last stage they would need minutes.
PILOT_SECONDS, LEAST_PILOT, PILOT_SHARE = (0.0005, 0.01, 0.1), 16, 0.3
TELLING_HITS, UNSEEN_HITS = 20, 3  # the first give the chance to a fifth; so many more than were seen are unlikely
SURELY_RARE = 0.4  # for independent events, whose circuit reads high; under this, plain runs cannot win


def _forecasts(request: Request) -> Iterator[Forecast]:
    problem = request.problem
    forecast = Forecast(0.0, 0.0, PLAIN_STEP_SECONDS * (1 + natural_steps(problem)), LEAST_PILOT, is_bound=True)
    yield forecast
    # The circuit that other methods need anyway then saves the pilot, whose kernel is slow to compile.
    is_independent = not (problem.has_dependence or problem.has_clocks) and problem.measure == UNRELIABILITY
    has_circuit = is_independent and not surrogate_of(problem).circuit.is_approximate
    if has_circuit and (chance := surrogate_of(problem).expected_chance(problem.times[0])) < SURELY_RARE:
        yield forecast._replace(relative_variance=1 / max(chance, 1e-300) - 1, is_bound=False)
        return
    pilot = PlainRuns(problem, request.runner, request.settings.other_seed, None)
    request.plain_pilots.append(pilot)
    for seconds in PILOT_SECONDS:
        pilot.draw(max(int(seconds / pilot.run_seconds), LEAST_PILOT), PILOT_SHARE)
        if (hits := float(pilot.sums[HITS].min())) >= TELLING_HITS:
            variance = float((pilot.count * pilot.sums[SQUARES] / pilot.sums[SUM] ** 2).max()) - 1
            yield Forecast(variance, 0.0, pilot.run_seconds, MIN_RUNS, is_measured=True)
            return
        forecast = Forecast(max(pilot.count / (2 * hits + UNSEEN_HITS) - 1, 0), 0.0, pilot.run_seconds, MIN_RUNS, True)
        if not hits:
            yield forecast
    learned = [own.relative_variance for own in request.learning.forecasts(request, "mc") if not hits]
    yield forecast._replace(relative_variance=max([pilot.count / max(hits, 1), *learned]), is_bound=False)


def _start(request: Request) -> PlainRuns:
    return PlainRuns(request.problem, request.runner, request.settings.seed, request.settings.samples)


PLAIN = Method(
    "mc",
    Support("the method mc", f"{INDEPENDENT} {DEPENDENT} {LAWS} {TIMED} {OPERATIONS} {PRESENT}"),
    _forecasts,
    _start,
)

"""The sections of an analysis that say why. One that is not defined for the tree is left out, with the reason."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from ftis.analysis import importance
from ftis.analysis.causes import find_causes
from ftis.analysis.devices import Devices, draw_entry, draw_in_words, mode_titles, owner_of
from ftis.analysis.differences import Parameter, differences, event_parameters, waiting_shares
from ftis.analysis.excursion_causes import excursion_causes
from ftis.analysis.measures import Figure
from ftis.analysis.scenario_causes import scenario_causes, settled_scenarios
from ftis.analysis.split import split_mean_unavailability
from ftis.errors import InputError, attempt
from ftis.estimation.detected import without_detected
from ftis.estimation.solving import LEAST_SHARE, named_method, request_for
from ftis.logic.cutsets import CutSets
from ftis.methods.exact.diagram import failure_lasts
from ftis.methods.excursions import EXCURSIONS
from ftis.methods.guided.method import GUIDED, pilots_for
from ftis.methods.options import Options
from ftis.methods.problem import Problem
from ftis.methods.scenario import SCENARIO
from ftis.methods.scenario.estimator import Scenarios
from ftis.methods.scenario.pairs import Pairs
from ftis.model.elements import describe
from ftis.model.measures import MEAN_FREQUENCY, MEAN_UNAVAILABILITY, UNAVAILABILITY, UNRELIABILITY, Measure
from ftis.model.modes import has_modes
from ftis.model.rules import negations
from ftis.model.tree import Tree, dynamic_elements
from ftis.runtime.runner import Runner

DIAGRAM_SHARE, CAUSES_SHARE = 0.3, 0.2  # of the time budget: the diagrams, and each set of runs that shows causes
LEAST_SECONDS = 3.0  # under this, scenarios could not finish their wide draws, and all their work would be lost
CLEAR_OF_NOISE = 4.0  # standard errors; among hundreds of rates, noise reaches three
# Guided runs give every rate's sensitivity at once, but on a larger tree they are too slow. There, so many are
# varied one by one.
GUIDED_EVENTS, LEADING_PARAMETERS = 60, 6


def part_of(runner: Runner, share: float) -> Runner:
    return runner.anew(max(share * runner.seconds, min(LEAST_SECONDS, runner.seconds)))


def tried(omitted: dict[str, str], work: Callable[[], Any], *names: str) -> Any:
    try:
        return work()
    except InputError as error:
        omitted.update(dict.fromkeys(names, str(error)))
        return None


def _section(measure: Measure, rows: Any) -> dict[str, Any] | None:
    return {"measure": measure.name, "rows": rows} if rows else None


@dataclass(eq=False)
class Sections:
    tree: Tree  # as the user gave it
    problem: Problem
    settings: Options
    runner: Runner
    figures: dict[str, Figure]
    omitted: dict[str, str]
    notes: list[str] = field(default_factory=list)

    def _runner(self) -> Runner:
        return part_of(self.runner, CAUSES_SHARE)

    def _value(self, measure: Measure) -> float:
        return self.figures.get(measure.name.replace("-", "_"), {}).get("value", 0.0)

    def _guided_causes(self, listed: int, is_exact: bool) -> Any:
        if all(event.is_constant for event in self.problem.tree.events):
            raise InputError("no event has a rate, so all that happens does so at time 0")
        # Sequences alone are not worth tuning the guide for.
        settings = replace(self.settings, adapt=False, learned=False) if is_exact else self.settings
        is_constant = not settings.is_free and named_method(self.problem, settings).name == "constant"
        method = "constant" if is_constant else "guided"
        return find_causes(pilots_for(request_for(self.problem, settings, self._runner()), method), listed, is_exact)

    def _settled(self, problem: Problem) -> Scenarios:
        if not (value := self._value(UNRELIABILITY)):
            raise InputError("no run failed the top")
        return settled_scenarios(problem, value, self.settings.seed, self._runner())

    def _scenario_causes(self, listed: int) -> Any:
        return scenario_causes(self.problem.derived(self._settled), self._value(UNRELIABILITY), listed)

    def _pairs(self) -> Pairs | None:
        """From the scenarios that gave the causes."""
        is_paired = self._value(UNRELIABILITY) and self.figures["unreliability"]["method"] == "scenario"
        scenarios = attempt(lambda: self.problem.derived(self._settled)) if is_paired else None
        pairs = Pairs(scenarios) if scenarios else None
        return pairs if pairs and pairs.value >= LEAST_SHARE * self._value(UNRELIABILITY) else None

    def _differences(
        self, tree: Tree, parameters: list[Parameter], measure: Measure, pairs: Pairs | None = None
    ) -> list[dict[str, Any]]:
        if not (self._value(measure) and parameters):
            return []
        figure = self.figures[measure.name.replace("-", "_")]
        rows, missed = differences(
            self.problem, tree, parameters, measure, figure, self.settings, self._runner(), pairs
        )
        if missed:
            self.notes.append(f"{missed} of the sensitivities of the {measure.name} were not found in the time allowed")
        return rows

    def _excursion_sections(self) -> dict[str, Any]:
        problem, request = self.problem, request_for(self.problem, self.settings, self._runner())
        self.omitted["sequences"] = "excursions show which parts take part, but not in what order"
        found = tried(self.omitted, lambda: excursion_causes(request), "involvement")
        shares = {row["event"]: row["share"] for row in found.involvement} if found else {}
        weights = {event.name: shares.get(owner_of(event), 0.0) for event in problem.tree.events}
        parameters = event_parameters(problem, weights, True)[:LEADING_PARAMETERS]
        rates = _ranked(problem, self._differences(problem.tree, parameters, UNRELIABILITY))
        if not rates:
            self.omitted["sensitivities"] = "none was found in the time allowed"
        crews = waiting_shares(problem, self.figures["unreliability"], self.settings, self._runner())
        rows = {"sensitivities": rates, "sequences": None, "crews": crews}
        rows |= {"involvement": found.involvement, "queues": found.queues} if found else {}
        return {name: _section(UNRELIABILITY, own) for name, own in rows.items()} | {
            "way_down": found and found.way_down
        }

    def unreliability_sections(self, listed: int, is_static: bool) -> dict[str, Any]:
        is_only_way = (
            GUIDED.refusal(self.problem) and SCENARIO.refusal(self.problem) and not EXCURSIONS.refusal(self.problem)
        )
        if self.figures.get("unreliability", {}).get("method") == "excursions" or (
            is_only_way and self._value(UNRELIABILITY)
        ):
            return self._excursion_sections()
        problem, omitted, lowered = self.problem, self.omitted, self.problem.tree
        is_exact, titles = is_static and failure_lasts(lowered, problem.horizon), mode_titles(lowered)
        is_plant = len(lowered.events) >= GUIDED_EVENTS and (problem.has_dependence or problem.has_clocks)
        found, rates, sequences = None, list[Any](), list[Any]()
        has_guide = not GUIDED.refusal(problem)
        if not has_guide or (is_plant and self.settings.is_free and not is_exact):
            found = tried(omitted, lambda: self._scenario_causes(listed), "sequences")
            sequences = found.sequences if found else []
        if has_guide and not found:
            omitted.pop("sequences", None)
            causes = tried(omitted, lambda: self._guided_causes(listed, is_exact), "sensitivities", "sequences")
            rates, sequences = causes or ([], [])
        weights, shares = Counter[str](), {row["event"]: row["share"] for row in found.involvement} if found else {}
        weights.update({event.name: shares.get(owner_of(event), 0.0) for event in lowered.events})
        drawn = {draw_entry(lowered, name): name for name in problem.layout.bernoulli_of} if sequences else {}
        for row in () if found else sequences:
            names = (drawn.get(name, name) for name in row["events"])
            weights.update(dict.fromkeys(names, row["share"]))
            row["events"] = [titles.get(name, name) for name in row["events"]]
        for row in sequences:
            row["words"] = [draw_in_words(lowered, drawn[name]) if name in drawn else name for name in row["events"]]
        if is_exact:
            rates = importance.exact_sensitivities(problem)
        else:
            parameters = event_parameters(problem, weights, problem.has_clocks or bool(found))
            if found and is_plant:
                parameters = parameters[:LEADING_PARAMETERS]
                self.notes.append(f"sensitivities are given for only {len(parameters)} figures of the leading events")
            rates += self._differences(lowered, parameters, UNRELIABILITY, self._pairs() if parameters else None)
        if rates := [row | {"event": titles.get(row["event"], row["event"])} for row in _ranked(problem, rates)]:
            omitted.pop("sensitivities", None)
            dependencies = {item.name for item in lowered.dependencies}
            for row in rates:
                row["words"] = draw_in_words(lowered, row["event"]) if row["event"] in dependencies else row["event"]
        else:
            cause = "no rate moves the result" if is_exact or not parameters else "none was found in the time allowed"
            omitted.setdefault("sensitivities", cause)
        crews = found.crews if found else None
        if not found and self._value(UNRELIABILITY):
            crews = waiting_shares(problem, self.figures["unreliability"], self.settings, self._runner())
        rows = {
            "sensitivities": rates,
            "sequences": sequences,
            "crews": crews,
            "involvement": found and found.involvement,
        }
        return {name: _section(UNRELIABILITY, own) for name, own in rows.items()}

    def unavailability_sections(self, listed: int) -> dict[str, Any]:
        problem, omitted = self.problem, self.omitted
        # The runs before may have passed the diagrams' deadline, which must not cost a small tree its cut sets.
        least = self.runner.anew(min(LEAST_SECONDS, self.runner.seconds)).deadline(DIAGRAM_SHARE)
        devices = Devices(problem.changed(budget=replace(problem.budget, deadline=max(problem.budget.deadline, least))))
        periods = [Parameter(item.name, "interval", "every") for item in problem.tree.schedules if item.every]
        measure = MEAN_UNAVAILABILITY if periods or self.tree.mission else UNAVAILABILITY
        sets = tried(omitted, lambda: self._cut_sets(devices), "cut_sets", "fussell_vesely")
        list_sets = importance.mean_cut_set_rows if measure.is_mean else importance.cut_set_rows
        rows = sets and tried(omitted, lambda: list_sets(devices, sets, listed), "cut_sets")
        sections = {
            "cut_sets": None if rows is None else {"measure": measure.name, "count": sets.count(), "rows": rows},
            "importance": tried(omitted, lambda: self._importance(devices, sets, measure), "importance"),
        }
        has_tests = any(item.kind == "test" for item in problem.tree.schedules)
        if (has_tests or has_modes(self.tree) or self.tree.common_causes) and (
            value := self._value(MEAN_UNAVAILABILITY)
        ):
            arguments = devices, sets if rows else None, value, self.settings.seed, self._runner()
            sections["split"] = tried(omitted, lambda: split_mean_unavailability(self.tree, *arguments), "split")
        if figure := self.figures.get("mean_failure_frequency"):
            frequency, is_static = problem.changed(measure=MEAN_FREQUENCY), not problem.has_dependence
            found = without_detected(frequency, figure["value"], is_static and bool(rows), self.settings, self.runner)
            sections["without_detected"] = found
        return sections | {"intervals": self._intervals(periods)}

    def _intervals(self, periods: list[Parameter]) -> dict[str, Any] | None:
        # The window of a test that takes time has to move with its interval.
        varied = self.tree if has_modes(self.tree) else self.problem.tree
        rows = [
            {"schedule": row.pop("event"), "measure": measure.name} | {key: row[key] for key in row if key != "rate"}
            for measure in (MEAN_UNAVAILABILITY, UNRELIABILITY)
            for row in self._differences(varied, [own for own in periods if own.name in varied], measure)
        ]
        return {"rows": rows} if rows else None

    def _cut_sets(self, devices: Devices) -> CutSets:
        _require_static(self.problem)
        for gate in negations(self.problem.tree)[:1]:
            cause = f"under the {describe(gate)} a further failure can clear the top"
            raise InputError(f"{cause}, so there are no minimal cut sets")
        return CutSets(devices.diagram, self.runner.anew().deadline(DIAGRAM_SHARE))

    def _importance(self, devices: Devices, sets: CutSets | None, measure: Measure) -> dict[str, Any]:
        _require_static(self.problem)
        if devices.diagram and not self._value(measure):
            raise InputError("the top cannot be down at this time, so there is nothing to take shares of")
        if measure.is_mean:
            rows, form = importance.mean_importance_rows(devices), ""
        else:
            rows, form = importance.importance_rows(devices, sets)
        if not rows:
            raise InputError("the tree has nothing but house events")
        return {"measure": measure.name, "rows": rows} | ({"fussell_vesely": form} if form else {})


def _ranked(problem: Problem, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """In a static, coherent tree, no failure helps and no repair harms."""
    has_signs = not (problem.has_dependence or negations(problem.tree))
    for row in rows:
        has_wrong_sign = (
            has_signs and row["std_error"] > 0 and (row["value"] > 0) == (row["rate"] in ("repair", "delay"))
        )
        row["is_noise"] = has_wrong_sign or abs(row["value"]) < CLEAR_OF_NOISE * row["std_error"]
    return sorted(rows, key=lambda row: (row["is_noise"], -abs(row["value"])))


def _require_static(problem: Problem) -> None:
    for element in dynamic_elements(problem.tree)[:1]:
        raise InputError(f"it assumes independent events in any order, which the {describe(element)} rules out")

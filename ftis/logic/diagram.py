"""From a formula to a circuit: each module's decision diagram, built with dd."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ftis.core.progress import is_past, loading
from ftis.errors import TooLargeError
from ftis.logic.circuit import FIRST_LEAF, Circuit, CircuitBuilder, Module, vote
from ftis.logic.formula import FALSE, LEAF, NOT, TRUE, Formula
from ftis.logic.modules import modularise

DEFAULT_NODE_LIMIT = 100_000
DIAGRAM_SHARE = 0.25  # of a time budget; as much again is left for the cut sets that would take the diagram's place
MAX_VOTE_NODES = 1_000_000
_MEMORY_LIMIT = 300 * 2**20


@dataclass(frozen=True)
class DiagramBudget:
    """`nodes` bounds the diagram of any one gate; `deadline` is on the clock of `work_time`."""

    nodes: int = DEFAULT_NODE_LIMIT
    deadline: float = math.inf


class DiagramTooLargeError(TooLargeError):
    pass


# Takes the formula, a module and the circuit's index for each of its inputs; adds nodes and returns their output.
Substitute = Callable[[Formula, int, dict[int, int], CircuitBuilder], int]


def compile_circuit(
    formula: Formula, root: int, leaves: int, budget: DiagramBudget, substitute: Substitute | None = None
) -> Circuit:
    """A module whose diagram is over the budget is left to `substitute`, or refused if there is none."""
    formula, root, modules = modularise(formula, root)
    builder = CircuitBuilder(leaves)
    outputs = {FALSE: FALSE, TRUE: TRUE}
    is_approximate = False
    for module in sorted(modules - {FALSE, TRUE}):
        term = formula.terms[module]
        if term.threshold == LEAF:
            outputs[module] = FIRST_LEAF + term.inputs[0]
            continue
        start, order = builder.size, list(term.inputs)
        if term.threshold * (len(order) - term.threshold) > MAX_VOTE_NODES:
            raise DiagramTooLargeError(f"a vote of {term.threshold} out of {len(order)} is too large for a diagram")
        if term.threshold == NOT and order[0] in modules:
            outputs[module] = builder.choose(outputs[order[0]], FALSE, TRUE)
        elif modules.issuperset(order) and len(set(order)) == len(order):
            outputs[module] = builder.at_least(term.threshold, [outputs[child] for child in order])
        else:
            try:
                outputs[module], order = _add_diagram(formula, module, modules, outputs, builder, budget)
            except DiagramTooLargeError:
                if substitute is None:
                    raise
                inputs = {index: outputs[index] for index in formula.reachable(module, modules) if index in outputs}
                outputs[module], is_approximate = substitute(formula, module, inputs, builder), True
                continue
        if outputs[module] >= start:
            levels = {outputs[child]: level for level, child in enumerate(order)}
            builder.modules.append(Module(start, outputs[module], levels))
    return builder.finish(outputs[root], is_approximate)


def new_manager() -> Any:
    with loading():
        try:
            from dd import cudd
        except ImportError:  # some platforms get a wheel without CUDD
            from dd import autoref

            return autoref.BDD()
    manager = cudd.BDD(memory_estimate=_MEMORY_LIMIT // 4, initial_cache_size=2**10)
    # Nothing can interrupt one round of reordering, so it is kept short.
    manager.configure(max_memory=_MEMORY_LIMIT, max_swaps=60_000)
    return manager


def _first_order(formula: Formula, module: int, inner: list[int], variables: set[int], heavy_first: bool) -> list[int]:
    """Variables as a depth-first walk meets them, which keeps those of one gate together."""
    weight = dict.fromkeys(variables, 1.0)
    for index in inner:
        weight[index] = sum(weight[child] for child in formula.terms[index].inputs)
    seen: dict[int, None] = {}
    waiting = [module]
    while waiting:
        if (index := waiting.pop()) not in seen:
            seen[index] = None
            if index not in variables:
                backward = formula.terms[index].inputs[::-1]  # so that ties leave the stack in their own order
                waiting += sorted(backward, key=weight.__getitem__, reverse=not heavy_first)
    return [index for index in seen if index in variables]


def _add_diagram(
    formula: Formula,
    module: int,
    modules: set[int],
    outputs: dict[int, int],
    builder: CircuitBuilder,
    budget: DiagramBudget,
) -> tuple[int, list[int]]:
    """No one first order suits every tree, and reordering is slow, so the cheap attempts come first."""
    terms = formula.reachable(module, modules)
    variables = {index: outputs[index] for index in terms if index in modules and index != module}
    inner = [index for index in terms if index not in variables]
    attempts = [(True, False, 2_000), (False, True, 15_000), (True, True, budget.nodes)]
    while True:
        heavy_first, reordering, nodes = attempts.pop(0)
        manager = new_manager()
        manager.configure(reordering=reordering)
        manager.declare(*map(str, _first_order(formula, module, inner, set(variables), heavy_first)))
        try:
            root = _build(manager, formula, inner, variables, replace(budget, nodes=min(nodes, budget.nodes)))
        except DiagramTooLargeError as error:
            failure = str(error)
        else:
            break
        if not attempts or is_past(budget.deadline):
            raise DiagramTooLargeError(failure)
    if len(root) > max(100, 3 * len(variables)):
        manager.reorder()
    order = [int(manager.var_at_level(level)) for level in range(len(variables))]
    return flatten(manager, root, {str(index): output for index, output in variables.items()}, builder), order


def checked_choice(manager: Any, budget: DiagramBudget) -> Callable[[Any, Any, Any], Any]:
    """If-then-else, which stops at the budget."""

    def choose(condition: Any, high: Any, low: Any) -> Any:
        try:
            function = manager.ite(condition, high, low)
        except (ValueError, RuntimeError, MemoryError):  # how dd reports that CUDD ran out of memory
            raise DiagramTooLargeError("the decision diagram does not fit in memory") from None
        if len(function) > budget.nodes:
            raise DiagramTooLargeError(f"the decision diagram is past the limit of {budget.nodes:,} nodes")
        if is_past(budget.deadline):
            raise DiagramTooLargeError("the decision diagram took more than its share of the time")
        return function

    return choose


def _build(manager: Any, formula: Formula, inner: list[int], variables: dict[int, int], budget: DiagramBudget) -> Any:
    fixed = {FALSE: manager.false, TRUE: manager.true}
    functions = {index: fixed.get(output, manager.var(str(index))) for index, output in variables.items()}
    uses = Counter(child for index in inner for child in formula.terms[index].inputs)
    choose = checked_choice(manager, budget)
    for index in inner:
        term = formula.terms[index]
        inputs = sorted((functions[child] for child in term.inputs), key=lambda function: function.level)
        if term.threshold == NOT:
            functions[index] = ~inputs[0]
        else:
            functions[index] = vote(term.threshold, inputs, choose, manager.false, manager.true)
        for child in term.inputs:
            uses[child] -= 1
            if not uses[child]:
                del functions[child]
    return functions[inner[-1]]


def flatten(manager: Any, root: Any, conditions: dict[str, int], builder: CircuitBuilder) -> int:
    """Copy a diagram into the circuit. dd shares a function with its negation; the circuit holds each apart."""
    done = {int(manager.false): FALSE, int(manager.true): TRUE}
    waiting = [root]
    while waiting:
        function = waiting[-1]
        if int(function) in done:
            waiting.pop()
            continue
        high, low = (~function.high, ~function.low) if function.negated else (function.high, function.low)
        if int(high) in done and int(low) in done:
            done[int(function)] = builder.choose(conditions[function.var], done[int(high)], done[int(low)])
        else:
            waiting += (high, low)
    return done[int(root)]

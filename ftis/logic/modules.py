"""Independent modules: parts of a formula that share nothing with the rest, and so can be compiled apart."""

from collections import Counter

from ftis.logic.formula import LEAF, NOT, TRUE, Formula

# Terms. A second round of rewriting costs a smaller formula more than it saves, and a larger one seconds.
SMALL_FORMULA, HUGE_FORMULA = 60, 50_000


def modularise(formula: Formula, root: int) -> tuple[Formula, int, set[int]]:
    """The same function, rewritten to expose modules, with its root and the terms that are modules or leaves."""
    terms = formula.reachable(root)
    is_shared = sum(len(formula.terms[term].children) for term in terms) >= len(terms)
    if is_shared:
        for _ in range(2 if SMALL_FORMULA < len(terms) < HUGE_FORMULA else 1):
            formula, root = _merge_nested(formula, root)
            formula, root = _group_companions(formula, root)
        formula, root = _group_components(formula, root)
    return formula, root, find_modules(formula, root)


def find_modules(formula: Formula, root: int) -> set[int]:
    """Dutuit and Rauzy's test: a walk meets everything under a module only between entering and leaving it."""
    entered, left, last = {root: 0}, {}, {root: 0}
    path = [(root, iter(formula.terms[root].children))]
    clock = 0
    while path:
        clock += 1
        child = next(path[-1][1], None)
        if child is None:
            term = path.pop()[0]
            left[term] = last[term] = clock
            continue
        last[child] = clock
        if child not in entered:
            entered[child] = clock
            path.append((child, iter(formula.terms[child].children)))
    modules = set()
    earliest: dict[int, int] = {}
    latest: dict[int, int] = {}
    for term in sorted(entered):
        children = formula.terms[term].children
        low = min((earliest[child] for child in children), default=clock)
        high = max((latest[child] for child in children), default=0)
        if not children or (low > entered[term] and high < left[term]):
            modules.add(term)
        earliest[term], latest[term] = min(low, entered[term]), max(high, last[term])
    return modules


def _rebuilt(formula: Formula, root: int, inputs_of: dict[int, list[int | tuple[int, ...]]]) -> tuple[Formula, int]:
    """A copy in which the listed AND and OR terms have new inputs. A tuple is a new inner term of the same kind."""
    copy = Formula()
    moved = {0: 0, 1: 1}
    for index in formula.reachable(root):
        term = formula.terms[index]
        if index <= TRUE:
            continue
        if term.threshold == LEAF:
            moved[index] = copy.leaf(term.inputs[0])
        elif term.threshold == NOT:
            moved[index] = copy.negation(moved[term.inputs[0]])
        elif index in inputs_of:
            join = copy.any_of if term.connective == "or" else copy.all_of
            parts = inputs_of[index]
            moved[index] = join(join(map(moved.__getitem__, p)) if isinstance(p, tuple) else moved[p] for p in parts)
        elif term.connective is None:
            moved[index] = copy.at_least(term.threshold, [moved[child] for child in term.inputs])
    return copy, moved[root]


def _merge_nested(formula: Formula, root: int) -> tuple[Formula, int]:
    """An OR used only by an OR becomes part of it; likewise AND."""
    order = formula.reachable(root)
    uses = Counter(child for index in order for child in formula.terms[index].children)
    inputs_of: dict[int, list[int | tuple[int, ...]]] = {}
    absorbed = set()
    for index in reversed(order):
        connective = formula.terms[index].connective
        if connective and index not in absorbed:
            inputs_of[index], waiting = [], list(reversed(formula.terms[index].inputs))
            while waiting:
                child = waiting.pop()
                if uses[child] == 1 and formula.terms[child].connective == connective:
                    absorbed.add(child)
                    waiting += reversed(formula.terms[child].inputs)
                else:
                    inputs_of[index].append(child)
    return _rebuilt(formula, root, inputs_of)


def _group_companions(formula: Formula, root: int) -> tuple[Formula, int]:
    """Modules that always stand together, under the same ORs or the same ANDs, become one module."""
    order = formula.reachable(root)
    modules = find_modules(formula, root)
    parents: dict[int, list[int]] = {}
    for index in order:
        for child in formula.terms[index].children:
            parents.setdefault(child, []).append(index)
    companions: dict[tuple[int, ...], list[int]] = {}
    for child, above in parents.items():
        if child in modules and {formula.terms[parent].connective for parent in above} in ({"or"}, {"and"}):
            companions.setdefault(tuple(above), []).append(child)
    group_of = {child: group for group in map(tuple, companions.values()) for child in group}
    inputs_of: dict[int, list[int | tuple[int, ...]]] = {
        index: [
            group_of.get(child, child)
            for child in formula.terms[index].inputs
            if group_of.get(child, (child,))[0] == child
        ]
        for index in order
        if formula.terms[index].connective
    }
    return _rebuilt(formula, root, inputs_of)


def _group_components(formula: Formula, root: int) -> tuple[Formula, int]:
    """Under a module that is an AND or an OR, inputs that are linked by sharing become a module of their own."""
    modules, inputs_of = find_modules(formula, root), dict[int, list[int | tuple[int, ...]]]()
    for index in formula.reachable(root):
        term = formula.terms[index]
        if term.connective:
            inputs_of[index] = list(term.inputs)
        if term.connective and index in modules and not modules.issuperset(term.inputs):
            groups: dict[int, list[int]] = {}
            owner: dict[int, int] = {}  # for each term, an input that reaches it
            group_of: dict[int, list[int]] = {}
            for child in term.inputs:
                group, waiting = [child], [child]
                groups[child] = group_of[child] = group
                while waiting:
                    if (inner := waiting.pop()) not in owner:
                        owner[inner] = child
                        waiting += formula.terms[inner].children if inner not in modules else ()
                    elif (other := group_of[owner[inner]]) is not group:
                        small, group = sorted((group, other), key=len)
                        group += groups.pop(small[0])
                        group_of.update(dict.fromkeys(small, group))
            inputs_of[index] = [tuple(group) for group in groups.values()]
    return _rebuilt(formula, root, inputs_of)

"""Whether the usual draw is known to reach every way to fail. Any other tree gets wide scenarios as well.

Most of that is a matter of traits. Priority gates, spares and crews are on the list only in a plain form.
"""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ftis.methods.scenario.doubts import woken_before
from ftis.methods.scenario.outages import RoughLaws
from ftis.methods.scenario.scope import SCENARIOS
from ftis.model.elements import Event, describe
from ftis.model.traits import described, traits_of
from ftis.model.walks import below

# Times the crew's median repair. A longer job matters by keeping the crew busy, so it must be one that can be forced.
LONG_JOB = 6.0


def _unlisted(laws: RoughLaws) -> Iterator[str]:
    tree = laws.problem.tree
    yield from (described(tree, trait) for trait in traits_of(tree) if trait in SCENARIOS.with_evidence.split())
    uses = Counter(child for gate in tree.gates for child in gate.children)
    triggers = below([item.trigger for item in tree.dependencies], tree._by_name)
    for gate in tree.gates:
        if gate.kind == "pand":
            children = [below([child], tree._by_name) for child in gate.children]
            if sum(map(len, children)) > len(set().union(*children)):
                yield describe(gate)
        elif gate.kind == "spare":
            are_plain = all(isinstance(tree[name], Event) and name not in triggers for name in gate.children[1:])
            if not are_plain or any(uses[name] > 1 for name in gate.children):
                yield describe(gate)
    yield from (f'spare "{name}"' for name in woken_before(laws))
    is_unforced = ~laws.is_forcible | (laws.idle < 1) | [event.probability > 0 for event in laws.events]
    for crew in tree.crews:
        own = [laws.problem.layout.own_node_of[name] for name in crew.members]
        if (
            is_unforced[own] & (laws.repairs[own] > LONG_JOB * np.quantile(laws.repairs[own], 0.5, method="lower"))
        ).any():
            yield describe(crew)


def find_unlisted(laws: RoughLaws) -> str | None:
    return next(_unlisted(laws), None)

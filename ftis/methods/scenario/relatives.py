"""The relatives of each event, from which a wide scenario draws its extra failures."""

import numpy as np
from numpy.typing import NDArray

from ftis.methods.scenario.outages import RoughLaws
from ftis.methods.scenario.plan import Relatives
from ftis.model.elements import Crew, Gate
from ftis.model.ties import tied_groups
from ftis.model.tree import dynamic_elements
from ftis.runtime.arrays import Array

# The member itself, its crew, what a dynamic gate, a dependency or a delay ties to it, and the whole tree.
KIND_SHARES = np.array([0.15, 0.4, 0.35, 0.1])


def _labels(laws: RoughLaws) -> NDArray[np.intp]:
    """(event, kind): equal for the events of one pool."""
    tree, alone = laws.problem.tree, -1 - np.arange(len(laws.events))
    links = [item for item in dynamic_elements(tree) if not isinstance(item, Crew)]
    groups = tied_groups(tree, [*links, *(gate for gate in tree.gates if isinstance(gate, Gate) and gate.delay)])
    tied = [groups.get(event.name, own) for event, own in zip(laws.events, alone.tolist(), strict=True)]
    return np.stack([alone, np.where(laws.queues > 0, laws.queues, alone), tied, np.zeros_like(alone)], axis=1)


def _chances(laws: RoughLaws, events: NDArray[np.intp]) -> Array:
    """Evenly, by the length of a repair, and by the load: a rare long job matters as much as a frequent short one."""
    can_fail = laws.hazards[events] > 0
    parts = can_fail * 1.0, can_fail * laws.repairs[events], laws.hazards[events] * laws.repairs[events]
    chances = sum((part / part.sum() for part in parts if part.any()), np.zeros(len(events)))
    return chances / chances.sum() if chances.any() else np.full(len(events), 1 / len(events))


def find_relatives(laws: RoughLaws) -> Relatives:
    labels = _labels(laws)
    pools, chances, sizes = np.zeros(labels.shape, np.int32), np.ones(labels.shape), np.ones(labels.shape, int)
    members, cumulative = [np.array([event]) for event in range(len(labels))], [np.ones(len(labels))]
    pools[:] = np.arange(len(labels))[:, None]
    for kind in range(1, labels.shape[1]):
        for label in np.unique(labels[labels[:, kind] >= 0, kind]).tolist():
            own = np.flatnonzero(labels[:, kind] == label)
            pools[own, kind], chances[own, kind], sizes[own, kind] = len(members), _chances(laws, own), len(own)
            members.append(own)
            cumulative.append(np.cumsum(chances[own, kind]))
    shares = KIND_SHARES * ((sizes > 1) | (np.arange(len(KIND_SHARES)) == 0))
    return Relatives(
        shares / shares.sum(axis=1, keepdims=True),
        pools,
        chances,
        np.cumsum([0, *map(len, members)], dtype=np.int32),
        np.concatenate(members).astype(np.int32),
        np.concatenate(cumulative),
        laws.durations,
    )

"""The unavailability of a delay gate over a Markov chain.

The gate is down at t if its child was down at t - d and has stayed down since. So the chain runs to t - d, and from
there only its failed states run on for d. Unlike the delay equation, this is quick when t holds millions of delays.
"""

from dataclasses import replace

import numpy as np

from ftis.methods.exact.solver import Bounds, exploring_seconds, whole_chain
from ftis.methods.exact.transient import transient
from ftis.model.elements import Gate
from ftis.model.tree import Tree
from ftis.process.layout import lay_out
from ftis.runtime.arrays import Array
from ftis.runtime.runner import Runner

MAX_STATES = 400  # each failed state is read at each jump, which costs the square of this


def is_delay_at_top(tree: Tree) -> bool:
    """Whether the top is a delay that nothing reacts to."""
    top = tree[tree.top]
    return isinstance(top, Gate) and top.kind == "delay" and not any(tree.top in item.inputs for item in tree.elements)


def delayed_unavailability(tree: Tree, times: Array, runner: Runner, seconds: float) -> Bounds:
    """Refused if the child has no small chain."""
    gate = next(gate for gate in tree.gates if gate.name == tree.top)
    delay, values = float(gate.delay or 0), np.zeros(len(times))
    layout = lay_out(replace(tree, top=gate.children[0], elements=[item for item in tree.elements if item is not gate]))
    chain = whole_chain(layout, runner, MAX_STATES, absorbing=False)
    spent, late = exploring_seconds(layout.system, chain.size), np.flatnonzero(times >= delay)
    if len(late) and chain.is_failed.any():
        failed = np.eye(chain.size)[chain.is_failed]
        before = transient(chain, failed, times[late] - delay, runner, seconds)
        staying = replace(chain, edges=chain.edges[chain.is_failed[chain.edges["source"]]])
        spent += before.seconds
        for index, law in zip(late, before.at @ failed, strict=True):
            own = replace(staying, initial=law)
            after = transient(own, failed.sum(axis=0)[None], np.array([delay]), runner, seconds)
            values[index], spent = after.at[0, 0], spent + after.seconds
    return Bounds(values, values, chain.size - 1, spent)

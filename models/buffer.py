"""A model of your own under the splitting engine: does the second of two queues in a row overflow within an hour?"""

import ftis

ARRIVALS, FIRST_SERVER, SECOND_SERVER = 1.0, 4.0, 2.0  # per minute


def step(state, time, random):
    """One arrival or departure. A server with nobody waiting lets its turn pass."""
    total = ARRIVALS + FIRST_SERVER + SECOND_SERVER
    draw = ftis.uniform(random) * total
    if draw < ARRIVALS:
        state[0] += 1
    elif draw < ARRIVALS + FIRST_SERVER:
        if state[0] > 0:
            state[0] -= 1
            state[1] += 1
    elif state[1] > 0:
        state[1] -= 1
    return time + ftis.exponential(random) / total


def coordinate(state):
    return state[1]


result = ftis.split(step, coordinate, start=[0, 0], levels=range(4, 25, 2), horizon=60)
print(f"{result.probability:.3g}, 95% interval {result.ci_low:.3g} to {result.ci_high:.3g}")
for row in result.levels:
    print(f"level {row['level']:g}: {row['probability']:.3f} in {row['attempts']:,} attempts")

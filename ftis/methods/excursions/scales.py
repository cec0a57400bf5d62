"""The two scales on which the network sees a figure."""

from ftis.methods.excursions.network import rough_log
from ftis.runtime.arrays import TINY
from ftis.runtime.compiled import inner_kernel

LONGEST = 256.0  # mean repairs; a longer time counts as this
MOST_LOG = 12.0


@inner_kernel
def scaled_log(value: float) -> float:
    return min(max(rough_log(value + TINY), -MOST_LOG), MOST_LOG) / 4


@inner_kernel
def log_one_plus(value: float) -> float:
    return rough_log(1 + min(value, LONGEST)) / 2

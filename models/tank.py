"""A tank whose level drifts, with a relief pump that starts at 2 m and stops at 1 m. Does it overflow within a day?"""

from scipy import stats

import ftis

modes = {
    "filling": ftis.Mode(drift=0.05, volatility=0.3, above=(2.0, "pumping")),
    "pumping": ftis.Mode(drift=-0.3, volatility=0.3, below=(1.0, "filling")),
}
for method in ("girsanov", "splitting"):
    result = ftis.barrier_crossing(modes, start=1.0, barrier=4.0, horizon=24, method=method)
    print(f"overflow, by {method}: {result.probability:.3g} ± {1.96 * result.std_error:.1g}")

# Thirty days of inflow, each gamma with mean 2: does their mean reach 4?
month = ftis.tilted_sum(stats.gamma(2), terms=30, mean=4)
print(f"a month's flood: {month.probability:.3g} ± {1.96 * month.std_error:.1g}, rate function {month.rate:.3f}")

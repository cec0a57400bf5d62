"""Writes wind.csv: twenty years of made-up daily peak gusts, in which storms last for a few days."""

from pathlib import Path

import numpy as np
from scipy import signal, stats

random = np.random.default_rng(1)
days = np.arange("2001-01-01", "2021-01-01", dtype="datetime64[D]")
weather = signal.lfilter([0.8], [1, -0.6], random.normal(size=len(days)))
gusts = stats.weibull_min(1.9, scale=11).ppf(stats.norm.cdf(weather)) + 2
cells = [f"{gust:.1f}" if random.random() > 0.004 else "" for gust in gusts]
rows = "".join(f"{day},{cell}\n" for day, cell in zip(days, cells, strict=True))
Path(__file__).with_suffix(".csv").write_text("date,gust\n" + rows)

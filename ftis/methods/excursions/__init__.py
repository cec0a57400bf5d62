"""Excursions from a system's normal states, which a network tilts and splits."""

from ftis.methods.excursions.method import EXCURSIONS as EXCURSIONS

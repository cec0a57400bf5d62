"""Multilevel splitting: an engine that knows no model, its models, and recovery policies."""

from ftis.methods.splitting.method import SPLITTING as SPLITTING

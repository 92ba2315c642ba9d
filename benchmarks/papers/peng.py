"""Peng's experiments."""

from benchmarks import planning

TABLES = {"1": planning.peng}

"""You's experiments."""

from benchmarks import neural

TABLES = {"2": neural.you}

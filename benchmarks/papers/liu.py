"""Liu's experiments."""

from benchmarks import coordination, liu

TABLES = {"1": liu.scenarios, "coordination": coordination.tables}

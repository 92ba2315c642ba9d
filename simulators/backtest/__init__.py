"""The closed loop in one process, its record, and the pool that runs many."""

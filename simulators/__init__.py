"""What really happens: the plant and its physics, backtests and their results."""

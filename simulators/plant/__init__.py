"""The physical twin: each device and network by its own physics, and the settlement."""

"""The hardware-in-the-loop bench: a scenario's faults against a controller, and a verdict on each expectation."""

"""Speed and memory, as ratios from one run. `python -m benchmarks [NAME ...]` runs some or all of them."""

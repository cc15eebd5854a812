"""Speed and memory targets. `python -m experiments.benchmark --help` lists the parts."""

"""One inverse problem, and the methods that benchmarks/fitting.py compares on it."""

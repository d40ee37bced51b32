"""The parts of the benchmarks: cases, solvers, measurement and reports."""

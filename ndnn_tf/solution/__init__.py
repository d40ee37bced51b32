"""A solved problem: evaluation, storage and plots."""

"""Captured stages: finite volumes that carry a solution on where tracking fails or costs more."""

"""`solve`, the march over stages, and sweeps."""

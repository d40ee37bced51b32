"""The steady flow for a problem's data at t = 0, from which a solve may start."""

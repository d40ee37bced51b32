"""Keras callbacks: events, stopping rules, logs and progress."""

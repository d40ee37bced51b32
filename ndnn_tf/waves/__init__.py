"""Finding events, and the decomposition that follows each."""

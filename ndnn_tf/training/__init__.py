"""Loss terms, Gauss-Newton and the accuracy check."""

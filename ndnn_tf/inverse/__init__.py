"""Parameters from measurements: `fit`, and the solver as a Keras layer."""

"""Problems: initial and boundary data, formulas and file readers. Nothing here imports TensorFlow."""

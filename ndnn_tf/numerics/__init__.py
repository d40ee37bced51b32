"""Array types, quadrature, and the thresholds that several folders share."""

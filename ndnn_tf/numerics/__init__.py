"""Array types, quadrature, root finding and polynomial fits that several folders share."""

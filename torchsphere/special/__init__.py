"""One-dimensional mathematics in float64: quadrature, roots and the laws of the cosine."""

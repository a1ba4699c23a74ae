"""spec/spline.md: a chain of intervals, each a cubic spline or a sum of Legendre polynomials."""

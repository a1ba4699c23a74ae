"""Cubic B-splines with multiple knots (Karczewicz, Hämäläinen and Gabbouj)."""

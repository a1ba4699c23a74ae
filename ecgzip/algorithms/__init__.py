"""Methods that turn samples into vertices, knots or residuals. table.py lists them; decoding needs none."""

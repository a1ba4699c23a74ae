"""Measurements from real round trips: of our algorithms, of other compressors, and by the papers' protocols."""

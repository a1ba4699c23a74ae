"""Measurements from real round trips: sizes, errors, speeds, the papers' protocols, peers and baselines."""

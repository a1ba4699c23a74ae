"""Keeps the beat codec from inventing or erasing a wave. docs/algorithms.md has the rule and the method."""

"""Checks the two promises against released commits: their programs keep working, and their files keep opening."""

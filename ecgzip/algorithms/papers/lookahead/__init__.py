"""Look-ahead linear approximation (Lee and others)."""

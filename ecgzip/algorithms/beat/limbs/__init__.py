"""Keeps the limb leads true to each other: two of the six are coded, and the other four are derived from those."""

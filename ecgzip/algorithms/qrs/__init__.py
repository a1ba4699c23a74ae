"""Finds beats and sorts them into classes, for the methods that work beat by beat."""

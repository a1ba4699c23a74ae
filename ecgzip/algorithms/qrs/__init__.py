"""Finds beats and sorts them into classes, for the methods that work beat by beat."""

from ecgzip.system.processor import prefer_wide_kernels

prefer_wide_kernels(__path__, "avx2")

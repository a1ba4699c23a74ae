"""Adds a wave to most beats of a signal and between a few, and measures what a lossy file makes of it."""

import numpy as np
from support import round_trip


def bump(samples):
    return np.hanning(samples + 2)[1:-1]


def triangle(samples):
    return np.bartlett(samples + 2)[1:-1]


def worst_shares(clean, peaks, shape, ahead, fs=360, seed=0, **options):
    """The most of the wave where it was absent, the least where it stood alone, and its height in RMS errors."""
    peaks = peaks[(peaks > fs) & (peaks < len(clean) - fs)]
    few = max(1, min(8, len(peaks) // 10))
    absent, lone = np.random.default_rng(seed).permutation(len(peaks) - 1)[: 2 * few].reshape(2, -1)
    offsets = np.arange(len(shape)) - len(shape) // 2
    usual = (peaks - round(ahead * fs))[:, None] + offsets
    between = (peaks[lone] + np.diff(peaks)[lone] * 11 // 20)[:, None] + offsets
    without_lone = clean.astype(float)
    without_lone[np.delete(usual, absent, axis=0)] += shape
    marked = without_lone.copy()
    marked[between] += shape
    marked = np.rint(marked).astype(np.int16)
    decoded = round_trip(marked, fs, **options)
    invented, kept = ((decoded - without_lone)[places] @ shape / (shape @ shape) for places in (usual[absent], between))
    return invented.max(), kept.min(), np.abs(shape).max() / np.sqrt(np.mean((decoded - marked) ** 2.0))

"""Weighted particles on a device: weights, resampling, statistics and ranks."""

"""Populations on a device: kernels, weights, resampling and history."""

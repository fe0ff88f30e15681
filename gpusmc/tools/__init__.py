"""Checking a model, comparing precisions, and grids of runs."""

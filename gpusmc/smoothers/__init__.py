"""A filter's history, and smoothing from it or on line."""

"""Exact filters and smoothers, which run on the host."""

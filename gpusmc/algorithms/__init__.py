"""Filters, smoothers, samplers and parameter inference, all on one engine."""

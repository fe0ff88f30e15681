"""Moves that leave a sampler's target unchanged, and their tuning."""

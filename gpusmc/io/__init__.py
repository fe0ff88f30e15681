"""Data in; results, checkpoints and plots out."""

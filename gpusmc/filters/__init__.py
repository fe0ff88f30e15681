"""The particle filter and its kinds, and simulation."""

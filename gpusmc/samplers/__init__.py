"""Samplers and Markov chains for static models."""

"""Loops, chains, compilation, progress, and the adapters to NumPyro. They know nothing of any model."""

"""Algorithms for the Spike-and-Slab LASSO."""

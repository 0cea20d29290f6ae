"""Algorithms for sparse canonical correlation."""

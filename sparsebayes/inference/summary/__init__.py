"""Algorithms for regression from marginal effects."""

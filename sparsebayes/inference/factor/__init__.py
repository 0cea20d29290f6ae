"""Algorithms for factor analysis."""

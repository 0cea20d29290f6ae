"""Algorithms for the spiked covariance model."""

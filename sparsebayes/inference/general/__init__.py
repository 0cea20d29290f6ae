"""Algorithms for any model: an ELBO for point masses, simulated tempering, and variational terms for indicators."""

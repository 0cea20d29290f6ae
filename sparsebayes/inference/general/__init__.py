"""Algorithms that suit any model: a loss for point masses, simulated tempering, and the terms of an inclusion rate."""

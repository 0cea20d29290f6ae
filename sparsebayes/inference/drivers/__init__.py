"""The drivers that all model families share: iteration loops, chains, compilation, progress and NumPyro adapters."""

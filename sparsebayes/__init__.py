"""Sparse Bayesian models for wide data: which few variables matter, and how sure can we be?"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

"""Example data and the papers' simulators."""

from .examples import load_nutrimouse
from .gwas import make_gwas
from .simulate import make_blocks, make_factors, make_spiked, make_two_views, make_views, projection_loss

__all__ = [
    "load_nutrimouse",
    "make_blocks",
    "make_factors",
    "make_gwas",
    "make_spiked",
    "make_two_views",
    "make_views",
    "projection_loss",
]

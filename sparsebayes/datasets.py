"""Example data and the papers' simulators."""

from .data.examples import load_nutrimouse
from .data.simulate import make_blocks, make_factors, make_spiked, make_two_views, projection_loss
from .genetics.simulate import make_gwas

__all__ = [
    "load_nutrimouse",
    "make_blocks",
    "make_factors",
    "make_gwas",
    "make_spiked",
    "make_two_views",
    "projection_loss",
]

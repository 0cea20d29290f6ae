"""Example data and the papers' simulators."""

from .data.examples import load_nutrimouse
from .data.simulate import make_factors, make_spiked, projection_loss

__all__ = ["load_nutrimouse", "make_factors", "make_spiked", "projection_loss"]

from .ascent import Control as Control

"""How posteriors are computed: a folder per model family, beside the drivers that own the loops."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

"""How posteriors are computed: one folder for each model family, beside the drivers that run their loops.

Every family has the same files. ``problem`` holds the user's data and options, ``fit(problem, options, rng)`` is the
entry point, and ``result`` holds what it returns. ``target`` holds the data in an algorithm's units together with the
prior, each algorithm has an ``init`` and a ``step`` on a target, and ``numpyro_backend`` runs NumPyro's own SVI and
NUTS.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

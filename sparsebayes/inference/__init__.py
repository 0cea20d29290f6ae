"""How posteriors are computed: a folder per model family, beside the drivers that own the loops.

Every family has the same files. ``problem`` holds the user's numbers and options, ``fit(problem, options, rng)`` is the
one door, and ``result`` is what comes out. Behind the door, ``target`` is the data in an algorithm's units with its
prior, each algorithm has ``init`` and ``step`` on a target, and ``numpyro_backend`` runs NumPyro's own SVI and NUTS.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

"""An outcome that is explained by a few large effects over a background of small ones.

``prepare`` gives the arguments of :func:`sparsebayes.models.sparse_outcome`, ``gibbs`` samples its posterior, and
``summarise`` labels the draws and applies the ``corrections``. All that depends on the kind of outcome is in
:mod:`sparsebayes.models.likelihoods`.
"""

"""The fewest features from which a fit's scores or predictions can be had.

Shrinkage and selection are kept apart (Hahn and Carvalho 2015). The fit says which linear functions of the features
matter, and a greedy search then finds a few features that predict them.
"""

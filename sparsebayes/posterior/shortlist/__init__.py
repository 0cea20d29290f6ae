"""Finding the fewest features from which a fit's scores or predictions can be reproduced.

Shrinkage and selection are decoupled (Hahn and Carvalho 2015). The fit says which linear functions of the features
matter, and forward selection then finds a few features that predict them.
"""

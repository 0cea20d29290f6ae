"""What PCA and factor analysis share: the CAVI updates, starts, rotations and missing cells."""

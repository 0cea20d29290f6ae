"""The algorithms that PCA and factor analysis share: coordinate ascent, its starts, and missing or binary cells."""

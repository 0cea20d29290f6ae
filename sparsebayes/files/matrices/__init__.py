"""Formats that keep a matrix, usually sparse, apart from its names: 10x Genomics', AnnData's and BIOM's."""

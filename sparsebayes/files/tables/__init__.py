"""Read users' table files into labelled numbers."""

from .reading import read_labels, read_table

__all__ = ["read_labels", "read_table"]

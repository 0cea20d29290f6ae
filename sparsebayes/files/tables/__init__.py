"""Delimited text, workbooks, Parquet and NumPy arrays: from bytes to a grid, and from a grid to its measurements."""

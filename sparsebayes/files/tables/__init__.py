"""Reading delimited text, workbooks, Parquet and NumPy arrays: from bytes to a grid, and on to its measurements."""

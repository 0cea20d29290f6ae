"""Results: draws, their alignment, intervals, selection, diagnostics and saving."""

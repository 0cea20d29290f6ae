"""Draws, their alignment and diagnostics, and saved fits."""

"""An outcome, a number or a class, from a few large effects over a background of small ones."""

"""Runs of a coarse-grained model, measured as its target was."""

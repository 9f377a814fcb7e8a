"""Pair potentials from g(r), and the checks of a given potential."""

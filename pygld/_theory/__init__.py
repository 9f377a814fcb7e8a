"""Hydrodynamic theory of two spheres in a compressible fluid."""

"""The fit of a tabulated kernel. docs/fitting.md has its equations.

`fit.TableFit` is the entry. A method (`volterra`, `newton` or `imrv`) estimates the next tables
within a `linearisation` about the target, and `projection` makes them positive.
"""

"""The auxiliary model that conserves momentum, and its fit. docs/liquids.md shows its use.

`memory.ConservingMemory` and `fit.ConservingFit` are all that the rest of pygld uses. The model's
class and its file are those of `_auxiliary`.
"""

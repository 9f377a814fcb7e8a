"""The tabulated memory kernel and its fit. docs/table_fit.md has an outline.

`memory.TableMemory` and `fit.TableFit` are all that the rest of pygld uses. A method estimates the
next tables within a `linearisation` about the target, and `projection` makes them positive.
"""

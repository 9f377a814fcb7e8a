"""The auxiliary-variable model and its fit. docs/auxiliary_fit.md has an outline.

`memory.AuxiliaryMemory` and `fit.AuxiliaryFit` are all that the rest of pygld uses. The `schedule`
says which couplings change next, `updates` finds the change from the response of the last run, and
`run_lengths` sizes the run that tests it.
"""

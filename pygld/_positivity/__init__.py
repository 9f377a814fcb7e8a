"""Whether a memory model can run: a table must be positive, and an auxiliary model stable."""

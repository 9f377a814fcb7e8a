"""The mathematics of the fits: from a target and the runs so far to the next model."""

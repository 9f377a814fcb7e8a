"""From correlations to a model: the fit, the loop of GLD runs, and the run folder."""

"""The fit of the auxiliary-variable model. docs/auxiliary_fit.md describes the method."""

"""A model with values for all its parameters, and data: predict, validate, simulate and save."""

"""Estimators: each turns a model with free parameters into one with none."""

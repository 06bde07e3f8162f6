"""Functions of a lag, and the parameters that they are built from."""

"""Models: each gives the covariance between two lists of (variable, site) pairs."""

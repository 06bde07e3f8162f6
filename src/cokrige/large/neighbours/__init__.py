"""Each value given a few neighbours: the likelihood, joint draws and the mean."""

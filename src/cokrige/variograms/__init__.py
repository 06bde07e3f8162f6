"""Empirical variograms, the least-squares fit to them, and the test of isotropy."""

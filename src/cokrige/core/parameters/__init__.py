"""What a parameter is: its domain, its place in a model, its free coordinates and its start."""

"""Large data: a likelihood from neighbours, and prediction from tiles."""

"""From predictions to decisions: several limits at once, areas above a limit, the next sites."""

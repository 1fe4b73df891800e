"""Studies that run a scenario many ways."""

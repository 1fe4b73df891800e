"""The deterministic model: trajectories, equilibria and R0."""

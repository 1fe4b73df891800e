"""The stochastic engines: Mesa agents, their compiled twin on counts, and ensembles of either."""

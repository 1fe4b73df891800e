"""The fit of the stochastic model, by particle MCMC."""

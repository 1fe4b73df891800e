"""The default fit: the ODE's maximum likelihood, with profile intervals."""

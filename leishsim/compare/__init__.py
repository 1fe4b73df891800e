"""Says, with stated confidence, where the individuals and the ODE agree."""

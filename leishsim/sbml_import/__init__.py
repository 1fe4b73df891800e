"""Turns an SBML model into a scenario with the same ODE, or refuses it."""

"""Estimates a scenario's numbers from case counts."""

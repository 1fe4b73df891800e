"""Fits to earlier years alone, scored on the next year beside simple baselines."""

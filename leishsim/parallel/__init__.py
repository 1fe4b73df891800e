"""Runs independent tasks on cores or a cluster, in order, and saves them as they finish."""

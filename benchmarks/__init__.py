"""Measures leishsim, and other simulators beside it. See docs/performance.md."""

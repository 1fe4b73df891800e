"""Runs that go on from a fit's last observation."""

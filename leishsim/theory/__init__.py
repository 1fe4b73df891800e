"""What probability theory says of a scenario without simulating it."""

"""Independent calculations of the values that the tests pin. Nothing here imports leishsim."""

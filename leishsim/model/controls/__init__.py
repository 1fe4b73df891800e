"""Control programmes. Each becomes plain compartments, transitions and campaigns."""

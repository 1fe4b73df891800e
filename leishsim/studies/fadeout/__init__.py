"""When, how often and how infection dies out among individuals."""

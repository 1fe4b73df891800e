"""The value of a parameter that brings R0 to 1."""

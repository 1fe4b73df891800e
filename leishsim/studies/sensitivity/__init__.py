"""What R0 and the outcomes depend on."""

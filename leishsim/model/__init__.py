"""What a disease model is: compartments, rates, campaigns. No files and no engines."""

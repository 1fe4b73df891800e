"""One entry point to all three engines, and the result that they share."""

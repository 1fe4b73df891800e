"""The interface that every engine implements, and what engines share."""

"""Who infected whom, from the Mesa engine's event log."""

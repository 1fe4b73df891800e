"""The command line: it parses, calls the public API, and shows the result."""

from leishsim.cli.ending import main

__all__ = ["main"]

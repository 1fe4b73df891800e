import importlib
import sys

import pytest

MODULE = """import leishsim as ls

class Person(ls.Human):
    def __init__(self, model, compartment):
        super().__init__(model, {!r})
"""


@pytest.fixture
def agents_starting_in(tmp_path, monkeypatch):
    """Edits and reloads a user's module, and gives its class as `agent_types`."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # it would hide an edit within a second
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")

    def edit(compartment):
        (tmp_path / "my_agents.py").write_text(MODULE.format(compartment))
        return {"human": importlib.reload(importlib.import_module("my_agents")).Person}

    yield edit
    sys.modules.pop("my_agents", None)

"""Optional libraries."""

import importlib
from typing import Any

from leishsim.model.errors import MissingExtraError


def require_extra(module: str, extra: str, purpose: str) -> Any:
    """The module, or an error that says how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"{purpose} needs the extra '{extra}', and {error.name} is not installed. In "
            "leishsim's "
            f'source folder, run: pip install ".[{extra}]"'
        ) from None

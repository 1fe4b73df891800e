"""Strict JSON, in which a number that is not finite is null."""

import json
import math
from typing import Any


def to_json(data: Any, *, indent: int | None = None) -> str:
    return json.dumps(_strict(data), indent=indent, allow_nan=False)


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if hasattr(value, "tolist"):  # NumPy's arrays and scalars
        return _strict(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value

"""Parses TOML, and explains the slips that people make in typing it."""

import re
import tomllib
from typing import Any

from leishsim.model.errors import InputError

# The first pattern found in the faulty line gives the advice, with its groups filled in.
_ADVICE = (
    (r"^```", "Delete the ``` lines that were copied with it."),
    (r"=\s*-?\d+(\.\d{3})+[.,]\d", "Write thousands with no mark, and decimals with a point."),
    (r"=\s*(-?\d+),(\d+)", "Write decimals with a point ({0}.{1}) and thousands with no mark."),
    (r"=\s*[\d.]+\s*%", "Write a percentage as a share: 70 % is 0.7."),
    ("[\u201c\u201d\u2018\u2019]", 'Use straight quotes ("), not curly ones.'),
    ("\u00a0", "It holds a no-break space: type an ordinary one."),
    (
        r"(?:^\[*|[{,.]\s*)(\w*[^\W\x00-\x7f]\w*)\s*[=\]]",
        'A name with accents or Greek letters needs quotes: "{0}".',
    ),
    (r"\\", "Write a path with / in place of \\."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in small letters."),
    (
        r"=\s*[\w.(]",
        'Text and formulas need quotes, as in "1/12", and a number starts with a digit.',
    ),
)


def parse_toml(text: str) -> dict[str, Any]:
    if not text.strip():
        raise InputError("it is empty. For a file to start from, run `leishsim show dye --toml`.")
    try:
        return tomllib.loads(f"{text}\n")  # so that a fault in the last line has its number
    except RecursionError:
        raise InputError("its lists or tables are nested too deeply.") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        shown = f"The line is: {line[:200]}" if line else ""
        parts = (f"it is not valid TOML: {error}.", _advice(str(error), line[:200]), shown)
        raise InputError(" ".join(filter(None, parts))) from None


def _advice(error: str, line: str) -> str:
    if re.search("overwrite|twice|Duplicate", error):
        return "A key or a [table] may appear only once."
    for pattern, advice in _ADVICE:
        if found := re.search(pattern, line):
            return advice.format(*found.groups())
    return ""

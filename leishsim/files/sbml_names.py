"""A user's names and text, in the forms that SBML allows."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import count

# These are valid ids, but programs that pass formulas around as text give them another meaning.
_RESERVED = re.compile(
    "time|pi|lambda|avogadro|exponentiale|inf|infinity|nan|notanumber|true|false|not|xor|delay"
    "|rateof|piecewise|abs|ceil|ceiling|floor|exp|ln|log|log10|sqrt|root|pow|power|min|max|rem"
    "|quotient|plus|minus|times|divide|factorial|eq|neq|geq|gt|leq|lt|(a|arc)?(sin|cos|tan)h?",
    re.IGNORECASE,
)
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Ids:
    """Hands out ids, no two alike. One of `names` that is already a safe id keeps it."""

    def __init__(self, names: Iterable[str]) -> None:
        names = list(names)
        safe = self._taken = {name for name in names if _spelt_safely(name) == name}
        self.of = {name: name for name in safe}
        self.of |= {name: self.new(name) for name in names if name not in self.of}

    def new(self, name: str) -> str:
        stem = _spelt_safely(name)
        options = (stem if number == 1 else f"{stem}_{number}" for number in count(1))
        chosen = next(option for option in options if option not in self._taken)
        self._taken.add(chosen)
        return chosen


def for_libsbml(text: str) -> str:
    """libSBML escapes what it writes, but lets anything that looks like an entity through."""
    return _NOT_IN_XML.sub("\ufffd", text).replace("&", "&amp;")


def _spelt_safely(name: str) -> str:
    spelt = "".join(map(_in_ascii, unicodedata.normalize("NFKD", name)))
    if not spelt or spelt[0].isdigit():
        return f"_{spelt}"
    return f"{spelt}_" if _RESERVED.fullmatch(spelt) else spelt


def _in_ascii(character: str) -> str:
    if character.isascii():
        return character if character.isalnum() else "_"
    if unicodedata.combining(character):
        return ""
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if greek:
        letter = greek[2].lower().replace("lamda", "lambda")
        return letter if greek[1] == "SMALL" else letter.capitalize()
    return f"u{ord(character):04x}"

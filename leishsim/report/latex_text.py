"""A user's names and text as LaTeX, in plain ASCII so that any TeX engine sets them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_GREEK = {name: rf"\{name}" for name in _GREEK_NAMES.split()}
_GREEK_LETTERS = {
    unicodedata.lookup(
        f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER "
        + name.upper().replace("LAMBDA", "LAMDA")
    ): command
    for name, command in _GREEK.items()
} | {"\N{MICRO SIGN}": r"\mu"}
_ESCAPES = {
    **{sign: rf"\{sign}" for sign in "#$%&_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # or they would be options of a preceding \\
    **{letter: rf"\ensuremath{{{command}}}" for letter, command in _GREEK_LETTERS.items()},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    "`": "{`}",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "\N{EN DASH}": "--",
    "\N{EM DASH}": "---",
    "\N{LEFT DOUBLE QUOTATION MARK}": "``",
    "\N{RIGHT DOUBLE QUOTATION MARK}": "''",
    "\N{LEFT SINGLE QUOTATION MARK}": "{`}",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_STEM = "|".join([*_GREEK, *_GREEK_LETTERS])
# beta_hm, beta1 and βh; Sh and H1; anything_else
_SUBSCRIPTED = (
    re.compile(rf"({_STEM})_(\w+)|({_STEM})([0-9]+)|([{''.join(_GREEK_LETTERS)}])(\w+)"),
    re.compile(r"([A-Z])([a-z])|([A-Za-z])([0-9]+)"),
    re.compile(r"([^_]+)_(\w+)"),
)


def text(written: str) -> str:
    """A character that plain LaTeX lacks is shown by its code point."""
    spaced = re.sub(r"\s+", " ", unicodedata.normalize("NFC", written)).strip()
    return "".join(map(_character, re.sub(r'(^|(?<=[ (]))"', "\u201c", spaced)))


def symbols(names: Collection[str]) -> dict[str, str]:
    """Each name for math mode. Those that would look alike, as Sh and S_h, are set as typed."""
    typeset = {name: _symbol(name) for name in names}
    uses = Counter(typeset.values())
    return {
        name: symbol if uses[symbol] == 1 else rf"\texttt{{{text(name)}}}"
        for name, symbol in typeset.items()
    }


def _character(character: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    base, *marks = list(unicodedata.normalize("NFD", character))
    if not (base.isascii() and base.isprintable() and set(marks) <= _ACCENTS.keys()):
        return f"{{[}}U+{ord(character):04X}{{]}}"
    for mark in marks:
        base = rf"\{_ACCENTS[mark]}{{{base}}}"
    return base


def _symbol(name: str) -> str:
    for pattern in _SUBSCRIPTED:
        if match := pattern.fullmatch(name):
            stem, subscript = filter(None, match.groups())
            if all(parts := subscript.split("_")):
                return f"{_word(stem)}_{{{','.join(map(_word, parts))}}}"
    return _word(name)


def _word(word: str) -> str:
    if greek := _GREEK.get(word) or _GREEK_LETTERS.get(word):
        return greek
    if re.fullmatch("[A-Za-z]|[0-9]+", word):
        return word
    return (
        rf"\mathit{{{word}}}" if word.isascii() and word.isalnum() else rf"\textit{{{text(word)}}}"
    )

"""Sentences with their values, translated by gettext and worded for the interface in use.

`_` words an error or a label where it arises. A study's findings have codes instead: they are the
members of a `Catalogue`, in this package's modules. A template names an option as its flag, in
backticks, and a Python user reads it as a keyword.
"""

import gettext
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, Literal


@dataclass
class Audience:
    """Who reads this process's messages. The command line sets `uses_flags`."""

    uses_flags: bool = False
    translation: gettext.NullTranslations = field(default_factory=gettext.NullTranslations)


AUDIENCE = Audience()

_OPTION = re.compile(r"`--([a-z-]+)(?: ([^`]+))?`")
_NUMBER = re.compile(r"[-0-9.e]+|\{\w+:[^}]+\}")
_COMMAND = re.compile(r"`leishsim ([a-z]+)`")
# Where Python's spelling is not the flag's own, with {} for the value.
_IN_PYTHON = {
    "set": "with_values({})",
    "scale": "with_settings(scale={})",
    "until": "with_settings(until={})",
    "every": "with_settings(every={})",
    "no-trajectories": "keep_trajectories=False",
    "no-ranges": "use_ranges=False",
    "check": "checks={}",
    "range": "ranges={}",
    "out": "folder",
}
_SWITCHES = re.compile(
    "as-(list|places|written)|blank-is-zero|overwrite|from-endemic|rare|persistence-map"
    "|(count|log)-events"
)
_FUNCTIONS = {
    "cases": "read_cases",
    "run": "simulate",
    "compare": "cross_check",
    "fadeout": "fade_out",
}


class Message(str):
    """A whole sentence that remembers its `code`, if it has one, and its `values`."""

    templates: tuple[str, ...]
    values: Mapping[str, Any]
    code: str

    def __new__(
        cls, templates: tuple[str, ...], values: Mapping[str, Any], code: str = ""
    ) -> "Message":
        """Two `templates` are the singular and the plural, and `values["count"]` chooses."""
        if len(templates) == 1:  # gettext gives its own header for an empty template
            text = templates[0] and AUDIENCE.translation.gettext(*templates)
        else:
            text = AUDIENCE.translation.ngettext(templates[0], templates[1], values["count"])
        if not AUDIENCE.uses_flags:  # before the values go in, so that a user's text stays as it is
            text = _COMMAND.sub(_as_function, _OPTION.sub(_as_keyword, text))
        message = super().__new__(cls, text.format_map(values))
        message.templates, message.values, message.code = templates, values, code
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker's message is worded again for whoever reads it.
        return Message, (self.templates, self.values, self.code)


def _(template: str, /, **values: Any) -> Message:
    return Message((template,), values)


def ngettext(singular: str, plural: str, count: int, /, **values: Any) -> Message:
    """The templates may use `{count}`."""
    return Message((singular, plural), {"count": count, **values})


def N_(template: str) -> str:
    """Marks a template for translation, where it is worded later."""
    return template


def Nn_(singular: str, plural: str) -> tuple[str, str]:
    """As `N_`, for a template that takes a `count`."""
    return singular, plural


class Catalogue(Enum):
    """One study's findings. Calling a member gives its `Message`, coded `Class.member`."""

    def __call__(self, /, **values: Any) -> Message:
        templates = self.value if isinstance(self.value, tuple) else (self.value,)
        return Message(templates, values, str(self))


def listed(names: Iterable[str]) -> str:
    """As in "a, b and c"."""
    *first, last = [*names] or [""]
    return _("{first} and {last}", first=", ".join(first), last=last) if first else last


def any_of(choices: Iterable[str]) -> str:
    """As in "a, b or c"."""
    *first, last = [*choices] or [""]
    return _("{first} or {last}", first=", ".join(first), last=last) if first else last


def sentences(*parts: str | Literal[False] | None) -> str:
    """Whole sentences in a row, with their codes kept. Empty or False ones are left out."""
    values = {f"s{place}": part for place, part in enumerate(parts) if part}
    return Message((" ".join(f"{{{name}}}" for name in values),), values)


def option_name(key: str) -> str:
    """A flag such as "--by" as its reader would write it. Any other key stays as it is."""
    is_flag = key.startswith("--") and not AUDIENCE.uses_flags
    return re.sub(r"--([a-z-]+)", lambda flag: flag[1].replace("-", "_"), key) if is_flag else key


def time_unit_name(unit: str, count: float = 1) -> str:
    """A model's unit of time as a word, in the form that goes with `count`: "day" or "days"."""
    forms = {
        "day": Nn_("day", "days"),
        "week": Nn_("week", "weeks"),
        "month": Nn_("month", "months"),
        "year": Nn_("year", "years"),
    }
    # gettext takes only whole numbers, and a fraction goes with the plural.
    return ngettext(*forms[unit], int(count) if count % 1 == 0 else 2)


def _as_keyword(option: re.Match[str]) -> str:
    """A value is quoted unless it is a number: digits, or a placeholder with a format."""
    flag, value = option.groups()
    keyword = flag.replace("-", "_")
    if _SWITCHES.fullmatch(flag):
        return f"`{keyword}=True`"
    if value and flag == "where":  # the braces are doubled, since the values are still to go in
        header, _sign, cell = value.strip("\"'").partition("=")
        return '`where={{"' + header + '": "' + cell + '"}}`'
    if value and flag != "set" and not _NUMBER.fullmatch(value):
        value = '"' + value.strip("\"'") + '"'
    spelling = _IN_PYTHON.get(flag, keyword + "={}" if value else keyword)
    return f"`{spelling.format(value or '...')}`"


def _as_function(command: re.Match[str]) -> str:
    return f"`leishsim.{_FUNCTIONS.get(command[1], command[1])}`"


def some_of(names: Sequence[str], shown: int = 10) -> str:
    """The names in quotes, or the first few of many."""
    quoted = [f"'{name}'" for name in names[:shown]]
    if len(names) > shown:
        quoted.append(_("{count:,} more", count=len(names) - shown))
    return listed(quoted)

"""The syntax and keys of a scenario file, and plain messages for mistakes in them."""

import math
import re
import tomllib
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, ValidationError

from leishsim.model.errors import InputError, suggestion
from leishsim.model.formula import UNIT_ADVICE

FORMAT = 1
Item = TypeVar("Item")


def _number_or_text(value: object) -> float | str:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError("input should be a number, or a formula in quotes")
    return value


def _number_or_table(value: object) -> float | str | dict[str, float | str]:
    if isinstance(value, dict):
        return {stage: _number_or_text(each) for stage, each in value.items()}
    return _number_or_text(value)


Quantity = Annotated[float | str, PlainValidator(_number_or_text)]
OneOrMany = Annotated[list[Item], BeforeValidator(lambda v: v if isinstance(v, list) else [v])]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class ParameterTable(_Table):
    value: Quantity
    about: str = ""
    range: Pair | None = None
    bounds: Pair | None = None


class ChangeTable(_Table):
    name: str | None = None
    sources: OneOrMany[str] | None = Field(None, alias="from", min_length=1)
    target: str | None = Field(None, alias="to")
    replaced: bool = False
    culled: bool = False


class TransitionTable(ChangeTable):
    rate: Quantity
    by: OneOrMany[str] = []


class MoveTable(ChangeTable):
    fraction: Quantity | None = None
    count: Quantity | None = None


class CampaignTable(_Table):
    name: str | None = None
    at: OneOrMany[Quantity] = []
    every: Quantity | None = None
    until: Quantity | None = None
    when: str | None = None
    moves: OneOrMany[MoveTable] = Field([], alias="move")
    settings: dict[str, Quantity] = Field({}, alias="set")


class ControlTable(_Table):
    """Which keys each `kind` takes is settled in `leishsim.model.controls`."""

    kind: str
    name: str | None = None
    population: str | None = None
    start: Quantity | None = None
    end: Quantity | None = None
    every: Quantity | None = None
    coverage: Quantity | None = None
    rate: Quantity | None = None
    efficacy: Quantity | None = None
    lasts: Quantity | None = None
    stages: OneOrMany[str] | None = None
    relapse_after: Quantity | None = None
    sensitivity: Annotated[Any, PlainValidator(_number_or_table)] = None
    specificity: Quantity | None = None
    delay: Quantity | None = None
    lost_in_a_year: Quantity | None = None
    mortality: Quantity | None = None


class AttractivenessTable(_Table):
    cv: float


class DurationTable(_Table):
    shape: float


def _fixed_or_table(value: object) -> object:
    if isinstance(value, dict):
        return value
    if value != "fixed":
        raise ValueError('input should be "fixed", or a table such as { shape = 3 }')
    return {"shape": math.inf}


class HouseholdsTable(_Table):
    count: float
    local: float


class TraitsTable(_Table):
    attractiveness: dict[str, AttractivenessTable] = {}
    durations: dict[str, Annotated[DurationTable, BeforeValidator(_fixed_or_table)]] = {}
    households: HouseholdsTable | None = None


Parameter = Annotated[
    ParameterTable, BeforeValidator(lambda v: v if isinstance(v, dict) else {"value": v})
]


class ScenarioTable(_Table):
    format: int = FORMAT
    extends: str | None = None
    name: str | None = None
    about: str | None = None
    time_unit: str | None = None
    until: Quantity | None = None
    every: Quantity | None = None
    scale: Quantity | None = None
    infected: OneOrMany[str] | None = None
    vectors: OneOrMany[str] | None = None
    populations: dict[str, list[str]] = {}
    labels: dict[str, str] = {}
    parameters: dict[str, Parameter] = {}
    initial: dict[str, Quantity] = {}
    transitions: list[TransitionTable] = []
    campaigns: list[CampaignTable] = []
    controls: list[ControlTable] = []
    seasons: dict[str, list[float]] = {}
    traits: TraitsTable = TraitsTable()


def read_table(document: dict[str, Any]) -> ScenarioTable:
    written = document.get("format", FORMAT)
    if isinstance(written, int) and written != FORMAT:
        raise InputError(
            f"this leishsim reads format {FORMAT}, and the file says {written!r}. "
            "If a later leishsim wrote it, upgrade.",
            "format",
        )
    try:
        return ScenarioTable.model_validate(document)
    except ValidationError as invalid:
        # A misspelt key is also a missing one, and the misspelling is the more useful to hear of.
        first = min(invalid.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise _explain(first["type"], first["loc"], first["msg"], first["input"]) from None


def _explain(kind: str, place: tuple[int | str, ...], message: str, given: object) -> InputError:
    if kind == "extra_forbidden":
        return InputError(_unknown_key(str(place[-1]), _table_at(place[:-1])), _key(place[:-1]))
    if kind == "missing":
        return InputError(f"the key '{place[-1]}' is missing.", _key(place[:-1]))
    if kind in ("model_type", "dict_type"):
        message = "input should be a table"
    elif kind == "list_type" and isinstance(given, dict):
        return InputError(f"head each entry with double brackets: [[{place[-1]}]].", _key(place))
    expected = message.removeprefix("Value error, ")
    return InputError(f"{expected[0].lower()}{expected[1:]}, not {given!r}.", _key(place))


def _unknown_key(key: str, table: type[_Table]) -> str:
    if table in (ParameterTable, TransitionTable) and key in ("unit", "units", "per", "time_unit"):
        return f"unknown key '{key}'. {UNIT_ADVICE}"
    if table is not ScenarioTable and key in ScenarioTable.model_fields.keys() - {"name", "about"}:
        return f"unknown key '{key}' here. Put it at the top, above the first [table]."
    keys = [field.alias or name for name, field in table.model_fields.items()]
    return f"unknown key '{key}'. {suggestion(key, keys)}"


def _table_at(place: tuple[int | str, ...]) -> type[_Table]:
    table: type[_Table] = ScenarioTable
    for step in place:
        for name, field in table.model_fields.items():
            if step == (field.alias or name):
                table = _table_within(field.annotation) or table
                break
    return table


def _table_within(annotation: object) -> type[_Table] | None:
    if isinstance(annotation, type) and issubclass(annotation, _Table):
        return annotation
    return next(filter(None, map(_table_within, get_args(annotation))), None)


def _key(place: tuple[int | str, ...]) -> str:
    steps = (f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in place)
    return "".join(steps).removeprefix(".")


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

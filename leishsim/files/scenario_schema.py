"""The syntax and keys of a scenario file, and plain messages for mistakes in them."""

import math
import re
import tomllib
from datetime import date
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    PlainValidator,
    Tag,
    ValidationError,
)

from leishsim.messages import N_, _, sentences
from leishsim.model.errors import InputError, unknown
from leishsim.model.formula import UNIT_ADVICE

FORMAT = 1
Item = TypeVar("Item")
_EXPECTED = {  # by pydantic's type of error
    **dict.fromkeys(("model_type", "dict_type"), N_("input should be a table, not {given!r}.")),
    "float_type": N_("input should be a valid number, not {given!r}."),
    "int_type": N_("input should be an integer, not {given!r}."),
    "string_type": N_("input should be text in quotes, not {given!r}."),
    "bool_type": N_("input should be true or false, not {given!r}."),
    "list_type": N_("input should be a valid list, not {given!r}."),
    "too_short": N_("the list {given!r} has too few items."),
    "too_long": N_("the list {given!r} has too many items."),
}


def _number_or_text(value: object) -> float | str:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        cause = _("input should be a number, or a formula in quotes, not {given!r}.", given=value)
        raise ValueError(cause)
    return value


def _time_or_date(value: object) -> float | str:
    return _number_or_text(value.isoformat() if type(value) is date else value)


def _perhaps_with_range(value: object) -> object:
    if not isinstance(value, dict):
        return _number_or_text(value)
    ends = value.get("range")
    if value.keys() != {"value", "range"} or not isinstance(ends, list) or len(ends) != 2:
        cause = _(
            "input should be a number, a formula in quotes, or a table such as "
            "{{ value = 0.5, range = [0.3, 0.7] }}, not {given!r}.",
            given=value,
        )
        raise ValueError(cause)
    return tuple(map(_number_or_text, (value["value"], *ends)))


def _number_or_table(value: object) -> object:
    if isinstance(value, dict) and "range" not in value:
        return {stage: _perhaps_with_range(each) for stage, each in value.items()}
    return _perhaps_with_range(value)


Quantity = Annotated[float | str, PlainValidator(_number_or_text)]
Instant = Annotated[float | str, PlainValidator(_time_or_date)]
Ranged = Annotated[Any, PlainValidator(_perhaps_with_range)]  # with a range, (value, low, high)
OneOrMany = Annotated[list[Item], BeforeValidator(lambda v: v if isinstance(v, list) else [v])]
Name = Annotated[str, BeforeValidator(lambda v: str(v) if type(v) is int else v)]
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
    at: OneOrMany[Instant] = []
    every: Quantity | None = None
    until: Instant | None = None
    when: str | None = None
    repeat: bool = False
    moves: OneOrMany[MoveTable] = Field([], alias="move")
    settings: dict[str, Quantity] = Field({}, alias="set")
    places: OneOrMany[Name] | None = Field(None, min_length=1)


class ControlTable(_Table):
    """Which keys each `kind` takes is settled in `leishsim.model.controls`."""

    kind: str
    name: str | None = None
    population: str | None = None
    start: Instant | None = None
    end: Instant | None = None
    every: Quantity | None = None
    coverage: Ranged = None
    rate: Ranged = None
    efficacy: Ranged = None
    lasts: Ranged = None
    stages: OneOrMany[str] | None = None
    relapse_after: Ranged = None
    sensitivity: Annotated[Any, PlainValidator(_number_or_table)] = None
    specificity: Ranged = None
    delay: Ranged = None
    lost_in_a_year: Ranged = None
    mortality: Ranged = None
    places: OneOrMany[Name] | None = Field(None, min_length=1)
    when: str | None = None
    stop_when: str | None = None


class InputTable(_Table):
    """The reader puts a file's rows in `time` and `value`."""

    file: str | None = None
    time: list[float] = []
    value: list[float] = []


def _file_or_table(value: object) -> object:
    return {"file": value} if isinstance(value, str) else value


class AttractivenessTable(_Table):
    cv: float


class DurationTable(_Table):
    shape: float


def _fixed_or_table(value: object) -> object:
    if isinstance(value, dict):
        return value
    if value != "fixed":
        cause = _(
            'input should be "fixed", or a table such as {{ shape = 3 }}, not {given!r}.',
            given=value,
        )
        raise ValueError(cause)
    return {"shape": math.inf}


class HouseholdsTable(_Table):
    count: float
    local: float


class TraitsTable(_Table):
    attractiveness: dict[str, AttractivenessTable] = {}
    durations: dict[str, Annotated[DurationTable, BeforeValidator(_fixed_or_table)]] = {}
    households: HouseholdsTable | None = None


class PlaceRow(_Table):
    """Any other key is a parameter or an initial count."""

    model_config = ConfigDict(extra="allow", strict=True)
    name: Name
    code: Name = ""
    scale: float = 1.0
    lat: float | None = None
    lon: float | None = None
    outline: list[str] = []


class PlacesTable(_Table):
    """The reader puts what `table` and `boundaries` hold in `rows`."""

    rows: list[PlaceRow] = []
    table: str | None = None
    sheet: str | None = None
    columns: dict[str, str] = {}
    ignore: OneOrMany[str] = []
    boundaries: str | None = None


class RouteTable(_Table):
    origin: Name = Field(alias="from")
    destination: Name = Field(alias="to")
    weight: float = 1.0


class KernelTable(_Table):
    kernel: Literal["exponential", "gaussian", "power"]
    distance: Quantity
    cutoff: Quantity | None = None
    exponent: Quantity | None = None
    size: str | None = None


def _form_of_weights(value: object) -> str:
    return (
        "(file)" if isinstance(value, str) else "(kernel)" if isinstance(value, dict) else "(list)"
    )


Weights = Annotated[
    Annotated[str, Tag("(file)")]
    | Annotated[KernelTable, Tag("(kernel)")]
    | Annotated[list[RouteTable], Tag("(list)")],
    Discriminator(_form_of_weights),
]


class LinkTable(_Table):
    kind: Literal["move", "contact"]
    name: str | None = None
    population: str | None = None
    compartments: OneOrMany[str] = []
    rate: Quantity | None = None
    transition: OneOrMany[str] = []
    share: Quantity | None = None
    weights: Weights | None = None


class ObservationTable(_Table):
    name: str
    distribution: Literal["negative-binomial", "poisson", "binomial", "exact"]
    event: OneOrMany[str] = []
    value: Quantity | None = None
    reporting: Quantity | None = None
    size: Quantity | None = None
    examined: str | None = None
    among: Quantity | None = None
    sensitivity: Quantity | None = None
    specificity: Quantity | None = None


Parameter = Annotated[
    ParameterTable, BeforeValidator(lambda v: v if isinstance(v, dict) else {"value": v})
]


class UnitCostTable(_Table):
    value: Quantity
    range: Pair | None = None


class CostsTable(_Table):
    """Any other key is an item that has a cost."""

    model_config = ConfigDict(extra="allow", strict=True)
    __pydantic_extra__: dict[
        str,
        Annotated[
            UnitCostTable, BeforeValidator(lambda v: v if isinstance(v, dict) else {"value": v})
        ],
    ] = Field(init=False)
    currency: str | None = None
    discount_rate: float | None = None


class ScenarioTable(_Table):
    format: int = FORMAT
    extends: str | None = None
    name: str | None = None
    about: str | None = None
    time_unit: str | None = None
    until: Instant | None = None
    every: Quantity | None = None
    first_year: int | None = None
    times: list[Quantity] | None = None
    scale: Quantity | None = None
    infected: OneOrMany[str] | None = None
    vectors: OneOrMany[str] | None = None
    populations: dict[str, list[str]] = {}
    labels: dict[str, str] = {}
    parameters: dict[str, Parameter] = {}
    terms: dict[str, Quantity] = {}
    inputs: dict[str, Annotated[InputTable, BeforeValidator(_file_or_table)]] = {}
    initial: dict[str, Quantity] = {}
    equations: dict[str, Quantity] = {}
    sizes: dict[str, Quantity] = {}
    births: Literal["replaced", "separate"] | None = None
    crowding: Literal["births", "deaths"] | None = None
    deaths: OneOrMany[str] | None = None
    not_moves: OneOrMany[str] | None = None
    transitions: list[TransitionTable] = []
    campaigns: list[CampaignTable] = []
    controls: list[ControlTable] = []
    seasons: dict[str, list[float]] = {}
    traits: TraitsTable = TraitsTable()
    places: PlacesTable | None = None
    links: list[LinkTable] = []
    observations: list[ObservationTable] = []
    costs: CostsTable | None = None


def require_format(written: object, known: int, key: str = "") -> None:
    if written != known:
        cause = _(
            "this leishsim reads format {known}, and the file says {written!r}. If a later "
            "leishsim wrote it, upgrade.",
            known=known,
            written=written,
        )
        raise InputError(cause, key)


def read_table(document: dict[str, Any]) -> ScenarioTable:
    written = document.get("format", FORMAT)
    if isinstance(written, int):
        require_format(written, FORMAT, "format")
    try:
        return ScenarioTable.model_validate(document)
    except ValidationError as invalid:
        # A misspelt key is also a missing one, and the misspelling is the more useful to hear of.
        first = min(invalid.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise _explain(first["type"], first["loc"], first["msg"], first["input"]) from None


def _explain(kind: str, place: tuple[int | str, ...], message: str, given: object) -> InputError:
    if kind == "extra_forbidden":
        return _unknown_key(str(place[-1]), _table_at(place[:-1]), _key(place[:-1]))
    if kind == "missing":
        return InputError(_("the key '{name}' is missing.", name=place[-1]), _key(place[:-1]))
    if kind == "list_type" and isinstance(given, dict):
        cause = _("head each entry with double brackets: [[{name}]].", name=place[-1])
        return InputError(cause, _key(place))
    if kind == "literal_error":
        choices = re.findall("'(.*?)'", message)
        return unknown(str(given), choices, _("choice"), _key(place))
    own = message.removeprefix("Value error, ")
    return InputError(_(_EXPECTED[kind], given=given) if kind in _EXPECTED else own, _key(place))


def _unknown_key(name: str, table: type[_Table], key: str) -> InputError:
    keys, advice = [field.alias or own for own, field in table.model_fields.items()], ""
    if table in (ParameterTable, TransitionTable) and name in ("unit", "units", "per", "time_unit"):
        advice = _(UNIT_ADVICE)
    elif name in ScenarioTable.model_fields.keys() - {"name", "about"}:
        advice = _("Put it at the top, above the first [table].")
    return unknown(name, keys, _("key"), key, advice)


def _table_at(place: tuple[int | str, ...]) -> type[_Table]:
    table: type[_Table] = ScenarioTable
    for step in place:
        table = RouteTable if step == "(list)" else UnitCostTable if table is CostsTable else table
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
    written = (step for step in place if step not in ("(list)", "(kernel)"))
    steps = (f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in written)
    return "".join(steps).removeprefix(".")


# The first pattern found in the faulty line gives the advice, with its groups filled in.
_ADVICE = {
    r"^```": N_("Delete the ``` lines that were copied with it."),
    r"^(?P<key>d\w+\s*/\s*dt|\w+['\u2019\u2032])\s*=": N_('Put the key in quotes: "{key}".'),
    r"=\s*(?P<month>\d{4}-\d\d)(?![-\d])": N_('A month needs quotes: "{month}".'),
    r"=\s*\d\d?/\d\d?/\d{4}": N_("Write a date with its year first, as in 2020-03-15."),
    r"=\s*-?\d+(\.\d{3})+[.,]\d": N_("Write thousands with no mark, and decimals with a point."),
    r"=\s*(?P<whole>-?\d+),(?P<rest>\d+)": N_(
        "Write decimals with a point ({whole}.{rest}) and thousands with no mark."
    ),
    r"=\s*[\d.]+\s*%": N_("Write a percentage as a share: 70 % is 0.7."),
    "[\u201c\u201d\u2018\u2019]": N_('Use straight quotes ("), not curly ones.'),
    "\u00a0": N_("It holds a no-break space: type an ordinary one."),
    r"(?:^\[*|[{,.]\s*)(?P<name>\w*[^\W\x00-\x7f]\w*)\s*[=\]]": N_(
        'A name with accents or Greek letters needs quotes: "{name}".'
    ),
    r"\\": N_("Write a path with / in place of \\."),
    r"=\s*(True|False|TRUE|FALSE)\b": N_("Write true and false in small letters."),
    r"=\s*[\w.(]": N_('Text and formulas need quotes, as in "1/12". A number starts with a digit.'),
}


def parse_toml(text: str) -> dict[str, Any]:
    if not text.strip():
        cause = _("it is empty. For a file to start from, run `leishsim show dye --toml`.")
        raise InputError(cause)
    try:
        return tomllib.loads(f"{text}\n")  # so that a fault in the last line has its number
    except RecursionError:
        raise InputError(_("its lists or tables are nested too deeply.")) from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        shown = line and _("The line is: {line}", line=line[:200])
        cause = _("it is not valid TOML: {error}.", error=error)
        raise InputError(sentences(cause, _advice(str(error), line[:200]), shown)) from None


def _advice(error: str, line: str) -> str:
    if re.search("overwrite|twice|Duplicate", error):
        return _("A key or a [table] may appear only once.")
    for pattern, advice in _ADVICE.items():
        if found := re.search(pattern, line):
            return _(advice, **found.groupdict())
    return ""

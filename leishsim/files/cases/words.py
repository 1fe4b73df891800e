"""What a cell says: a count, or a label in Portuguese, Spanish or English."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from functools import lru_cache

from leishsim.files.text import FORMULA_ERROR, TWO_WAY_NUMBER, decimal_mark, is_number, read_number
from leishsim.messages import _, sentences
from leishsim.model.errors import InputError


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile(rf"\b({'|'.join(words.split())})\b")


YEAR = _any_of("anos? anio years? yr")
MONTH = _any_of("mes meses months? anomes")
WEEK = _any_of(r"semanas? weeks? epiweek semepi\w* sem.(not|pri|epi\w*|diag)")
SHORT_MONTH = _any_of("mon mo mth mnth mm")
SHORT_WEEK = _any_of("s.?e sem wk ew epiwk")
DATE = _any_of("data date dt fecha")
PERIOD = _any_of("anos? anio years? yr mes meses months? data date dt fecha periodo period anomes")
PARTS_OF_YEAR = {
    _any_of("semestres? semesters?"): 2,
    _any_of("[cq]ua[dt]rimestres?"): 3,
    _any_of("trimestres? quarters?"): 4,
    _any_of("bimestres?"): 6,
}
PLACE = _any_of(
    r"munic\w* mun mn cidades? ciudad(es)? city cities towns? bairros? barrios? neighbou?rhoods? "
    r"localidade?s? local lugar places? location locality distritos? districts? setor sector "
    r"\w*regi(ao|on|oes|onal) uf estados? states? provinc\w+ departamento county comuna federacao "
    "zona zone capital"
)
NAME = _any_of("nome nombre name nm nom")
CODE = _any_of(r"co cd cod codigo code id ibge geocod\w* codmun\w*")
PART = _any_of("sexo sex gender sexes genero faixa etaria idade edad age raca race escolaridade")
SEX = _any_of(
    "masculino feminino femenino masc fem m f males? females? homens mulheres hombres mujeres "
    "men women"
)
REMARK = _any_of(r"obs observa\w+ notas? notes? coment\w+ comments? remarks? fonte fuente source")
CASES = _any_of("casos? cases?")
HUMANS = _any_of(r"human[oa]?s? pessoas? personas? people lvh")
DOGS = _any_of(r"caes cao canin[oae]s? dogs? perros? cachorros? lvc")
DEATHS = _any_of("obitos? mortes? deaths? muertes? defunciones fallecidos")
POPULATION = _any_of("pop populacao poblacion population habitantes")
RATE = _any_of(
    r"mil 1000 100.?000 100k taxas? tasas? rates? incidenc\w+ prevalen\w+ letalidade? "
    r"coef\w* percent\w* porcent\w* pct "
    r"propor\w+ media mediana promedio mean average variacao acumulad\w+ cumulative positividade"
)
_MEASURES = (
    DEATHS,
    POPULATION,
    RATE,
    HUMANS,
    DOGS,
    _any_of(r"confirm\w+"),
    _any_of(r"negativ\w+ descartad\w+ discarded"),
    _any_of(r"examinad\w+ exames testad\w+ tested amostras muestras samples"),
    _any_of(r"eutanas\w+ sacrificad\w+ culled"),
    _any_of(r"notificad\w+ notified suspeit\w+ sospech\w+ suspected"),
)
_FILLER = _any_of(r"d[aeo]s? e[mn]? in of no? numero lv \w*tota\w+ positiv\w+ reagentes novos")
_TOTAL = _any_of("(sub)?tota(l|is|les|ls) soma suma sum")
_EVERYTHING = re.compile(
    r"(tod[oa]s|all|ambos|both)( (os|as|los|las))?( (?P<of>.*))?|geral|overall"
)
_NOT_STATED = re.compile(r"(em branco|ign|ignorad[oa]s?|branco|unknown|nao informado|sin dato| )+")
_FOOTNOTE = re.compile(
    r"\W*(fontes?|fuentes?|sources?|notas?|notes?|obs|observa\w+|legenda)\s*([:.]|- |$)"
    r"|[*#]\D*( |$)",
    re.IGNORECASE,
)
FOOTNOTE_MARKS = "*†¹²³⁴ "


@lru_cache(maxsize=65536)
def fold(label: str) -> str:
    """Lower case, with no accents or punctuation. Signs that tell labels apart become words."""
    plain = unicodedata.normalize("NFKD", label.rstrip(FOOTNOTE_MARKS)).casefold()
    for sign, word in (("%", " pct "), ("<", " under "), (">", " over "), ("+", " plus ")):
        plain = plain.replace(sign, word)
    letters = "".join(letter for letter in plain if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", letters))


def says(label: str, *meanings: re.Pattern[str]) -> bool:
    return any(meaning.search(fold(label)) for meaning in meanings)


def names_a_measure(label: str) -> bool:
    return says(label, CASES, *_MEASURES)


def names_only_a_host(label: str) -> bool:
    """Such as "Cães positivos", and not a village called Cachorro Sentado."""
    is_plain = all(names_a_measure(word) or says(word, _FILLER) for word in fold(label).split())
    return is_plain and says(label, HUMANS, DOGS)


def are_unlike(labels: Iterable[str]) -> bool:
    return len({tuple(says(label, kind) for kind in _MEASURES) for label in labels}) > 1


def names_an_axis(label: str) -> bool:
    """Whether it is no more than a header such as "Ano" or "Município"."""
    return any(meaning.fullmatch(fold(label)) for meaning in (PERIOD, WEEK, PLACE))


def is_total(label: str) -> bool:
    if everything := _EVERYTHING.fullmatch(fold(label)):  # but not Todos os Santos
        of = everything["of"] or ""
        return not of or says(of, PLACE, PERIOD, CASES, PART) or says(of.rstrip("s"), PART)
    return says(label, _TOTAL)


def is_not_stated(label: str) -> bool:
    return bool(_NOT_STATED.fullmatch(fold(label)))


def is_footnote(label: str) -> bool:
    return bool(_FOOTNOTE.match(label)) and not FORMULA_ERROR.fullmatch(label)


def abridged(names: Iterable[str], most: int = 8) -> str:
    """As in "a, b and 5 more"."""
    every = list(names)
    first, rest = ", ".join(every[:most]), len(every) - most
    return _("{first} and {rest:,} more", first=first, rest=rest) if rest > 0 else first


DASHES = frozenset("-\u2013\u2014\u2212")
_UNKNOWN = re.compile(
    r"|x|n ?[adi]|s ?[di]|nan|null|none|unknown|missing|no data|(sem|sin) (dados?|datos?|inform\w+)"
)


def is_count_like(cell: str) -> bool:
    """A number, or a sign that stands in for one."""
    return bool(cell) and (is_number(_bare(cell)) or bool(_UNKNOWN.fullmatch(fold(cell))))


def read_count(cell: str, decimal: str) -> int | None:
    number = read_number(_bare(cell), decimal)
    if number is None and _UNKNOWN.fullmatch(fold(cell)):
        return None
    if number is None or not (0 <= number < 1e15 and number.is_integer()):
        other = "point" if decimal == "," else "comma"
        cause = _(
            "'{cell}' is not a count. Expected a whole number from 0 up, or a blank if unknown.",
            cell=cell,
        )
        advice = _("If its mark is for thousands, add `--decimal {other}`.", other=other)
        raise InputError(sentences(cause, bool(TWO_WAY_NUMBER.fullmatch(cell)) and advice))
    return int(number)


def settle_decimal(
    cells: Collection[str], others: Collection[str], is_named: bool
) -> tuple[str, list[str]]:
    """The decimal mark of `cells`, with a note if it had to be inferred.

    `others` are the table's other counts. `is_named` is whether the header says cases or people.
    """
    bare = [_bare(cell) for cell in cells]
    shown = decimal_mark(bare)
    ambiguous = [cell for cell in bare if TWO_WAY_NUMBER.fullmatch(cell)]
    if shown or not ambiguous:
        return shown or ".", []
    example, marks = ambiguous[0], {cell[-4] for cell in ambiguous}
    whole = re.sub("[.,]", "", example)
    # Beside a plain 40, 2.453 is in thousands. Unnamed or beside a plain 2453, it may be a rate.
    is_round = all(cell.endswith("000") for cell in ambiguous)
    witnesses = bare if is_round else [*bare, *others]
    has_plain = any(re.fullmatch("[1-9][0-9]{0,2}", cell) for cell in witnesses)
    if (
        len(marks) == 1
        and (has_plain or (is_named and not is_round))
        and not any(re.fullmatch("[0-9]{4,}", cell) for cell in bare)
    ):
        note = _(
            "'{example}' is read as {whole}, since counts are whole. `--decimal` sets the mark.",
            example=example,
            whole=whole,
        )
        return "," if "." in marks else ".", [note]
    thousands, fraction = ("comma", "point") if "." in example else ("point", "comma")
    cause = _(
        "'{example}' can be read two ways. Add `--decimal {thousands}` if it is {whole}, or "
        "`--decimal {fraction}` if its mark is the decimal one.",
        example=example,
        thousands=thousands,
        whole=whole,
        fraction=fraction,
    )
    raise InputError(cause)


def _bare(cell: str) -> str:
    """Without a footnote's mark, such as IBGE's in 548.952(1)."""
    return re.sub(r"(?<=\d[.,]\d{3})\(\d\d?\)$", "", cell).rstrip(FOOTNOTE_MARKS)

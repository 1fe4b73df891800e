"""`--population`, as a number or from a table."""

from dataclasses import replace
from pathlib import Path

import pytest

import leishsim as ls
from leishsim.inference.parameters import size_of
from leishsim.inference.population import read_population, sized
from leishsim.model.places import Place, Places
from tests.inference.test_fit import SIS, series

BY_YEAR = """code,name,lat,pop2010,pop2012
170210,Araguaína,-7.2,1500,1600
172100,Palmas,-10.2,2200,2400
"""
TABNET = """População Residente - Tocantins
Período:2021
"Município";"População_residente"
"170210 ARAGUAINA";1860
"172100 PALMAS";3130
"Total";4990
"""
IBGE = """ESTIMATIVAS DA POPULAÇÃO EM 1º DE JULHO DE 2012
UF;COD. UF;COD. MUNIC;NOME DO MUNICÍPIO;POPULAÇÃO ESTIMADA
TO;17;02109;Araguaína;1.700
TO;17;21000;Palmas;2.500(1)
RO;11;00205;Porto Velho;609
"""
SIDRA = "População residente\nMunicípio;2011;2012\nAraguaína (TO);10;20\nPalmas (TO);2550;2600\n"
CASES = "municipio,ano,casos\nPalmas,2012,3\nPalmas,2013,4\nAraguaína,2012,1\nAraguaína,2013,0\n"


@pytest.fixture
def tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("by-year.csv").write_text(BY_YEAR, "utf-8")
    Path("tabnet.csv").write_text(TABNET, "latin-1")
    Path("ibge.csv").write_text(IBGE, "utf-8")
    Path("sidra.csv").write_text(SIDRA, "utf-8")
    Path("cases.csv").write_text(CASES, "utf-8")


@pytest.mark.usefixtures("tables")
@pytest.mark.parametrize(
    ("file", "size", "said"),
    [
        ("by-year.csv", 2400, "172100 Palmas, 2012."),
        ("tabnet.csv", 3130, "start in 2012, which"),
        ("ibge.csv", 2500, "Palmas"),
        ("sidra.csv", 2600, "Palmas (TO), 2012"),
    ],
)
def test_a_table_gives_the_place_of_the_cases_in_their_first_year(file, size, said):
    found = sized(SIS, file, {"dog": ls.read_cases("cases.csv", place="Palmas")})
    assert size_of(found.scenario, "dog") == pytest.approx(size)
    assert said in found.notes[0]
    assert sized(SIS, read_population(file, ["palmas"]), {"dog": series([1], first=2012)}) == found


@pytest.mark.usefixtures("tables")
def test_each_place_gets_its_own_size_and_a_number_is_their_total():
    places = Places((Place(name="palmas", scale=7), Place(name="north", code="1702109")))
    linked = replace(SIS, places=places, first_year=2010, scale=3)
    counts = sized(linked, "by-year.csv").scenario.metapopulation.initial_counts
    assert counts.sum(axis=1).tolist() == [2200, 1500]
    counts = sized(linked, 800).scenario.metapopulation.initial_counts
    assert counts.sum(axis=1).tolist() == [700, 100]
    with pytest.raises(ls.InputError, match="one row for each of 'Gurupi'"):
        sized(replace(linked, places=Places((Place(name="Gurupi"),))), "by-year.csv")


@pytest.mark.usefixtures("tables")
@pytest.mark.parametrize(
    ("file", "cases", "message"),
    [
        ("by-year.csv", {"dog": series([1, 2])}, "Pick one or more"),
        ("by-year.csv", None, "`first_year`"),
        ("cases.csv", {"dog": series([1, 2])}, "nothing in it says"),
    ],
)
def test_no_figure_is_guessed(file, cases, message):
    with pytest.raises(ls.InputError, match=message):
        sized(SIS, file, cases)


def test_place_may_be_for_the_population_alone_and_likelihood_takes_it(cli):
    Path("people.csv").write_text(BY_YEAR, "utf-8")
    Path("a.csv").write_text("year,cases\n2010,3\n")
    options = "--population people.csv --place Palmas --particles 20 --replicates 1 --seed 1 --json"
    found = cli(f"likelihood sir.toml --cases a.csv {options}").json
    assert "is 2,200, from people.csv: 172100 Palmas, 2010." in found["notes"][0]
    Path("a.csv").write_text("municipio,year,cases\nGurupi,2010,3\n")
    assert "no place is 'Palmas'" in cli(f"likelihood sir.toml --cases a.csv {options}").err

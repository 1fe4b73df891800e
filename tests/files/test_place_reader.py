"""Tables of places and weights, and boundaries, as a health office would have them."""

import json
import shutil

import pandas as pd
import pytest

import leishsim as ls
from tests.models import SIS

OFFICE = """Secretaria Municipal de Saúde
População canina por bairro, 2024

Zona;Código;Bairro;Latitude;Longitude;Cães;BETA;Obs
Norte;01;São João;-7,1911;-48,2072;1.250;0,00021;
Norte;02;Araguaína Sul;-7,2301;-48,1899;980;;revisado
Sul;03;=1+1;-7,25;-48,2;45;3;
;;Total;;;2.275;;
Fonte: CCZ
"""
TABLE = '[places]\ntable = "places.csv"\n'
THREE = "name,code\nSão João,170210\nRio Claro,170220\nSerra,170230\n"
LINK = '[[links]]\nkind = "move"\npopulation = "dog"\nrate = 1\nweights = "trips.csv"\n'


@pytest.fixture
def load(tmp_path):
    def loaded(text, encoding="utf-8", **files):
        for name, content in files.items():
            (tmp_path / name.replace("_", ".")).write_text(content, encoding=encoding)
        (tmp_path / "town.toml").write_text(SIS + text, encoding="utf-8")
        return ls.load(tmp_path / "town.toml")

    return loaded


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_an_office_table_is_read(load, encoding):
    town = load(TABLE + 'columns = { S = "Cães" }', encoding, places_csv=OFFICE)
    assert [(p.code, p.name, p.lat) for p in town.places] == [
        ("01", "São João", -7.1911),
        ("02", "Araguaína Sul", -7.2301),
        ("03", "=1+1", -7.25),
    ]
    assert town.metapopulation.initial_counts[:, 0].tolist() == [1250, 980, 45]
    assert town.metapopulation.parameters["beta"].tolist() == [0.00021, 2, 3]


def test_a_workbook_keeps_small_rates(load, tmp_path):
    frame = pd.DataFrame({"Município": ["170210 Araguaína"], "beta": [1.25e-5], "pop": [1250]})
    frame.to_excel(tmp_path / "places.xlsx", index=False)
    (place,) = load('[places]\ntable = "places.xlsx"\ncolumns = { scale = "pop / 20" }').places
    assert (place.code, place.name, place.scale) == ("170210", "Araguaína", 62.5)
    assert place.values["beta"].tree == 1.25e-5


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("name,bta\na,1\n", "column 'bta'.* Did you mean 'beta'.* `ignore"),
        ("name,S\na,1.500\n", "line 2, S: '1.500' can be read two ways"),
        ("name,lat,lon,S\na,-7.25,-48.2,1.500\n", "line 2, S: '1.500' can be read two ways"),
        ("name,beta\na,1\nb,n/d\n", "line 3, beta: expected a number, not 'n/d'"),
        ("name,beta\na,0,5\n", "line 2: it has more values"),
        ("name,beta\na,1\na,2\n", "'a' is listed twice"),
        ("name,beta\na,1\n,2\n", "line 3: every place needs a `name`"),
        ("beta,gamma\n1,2\n", "no column holds the places' names"),
    ],
)
def test_a_mistake_in_a_table_is_named(load, table, message):
    with pytest.raises(ls.InputError, match=message):
        load(TABLE, places_csv=table)


@pytest.mark.parametrize(
    "trips",
    [
        "from,to,weight\nSão João,Rio Claro,3\nSão João,Serra,1\nSerra,São João,5\n",
        "Destino;Origem;Viagens\nRIO CLARO;SAO JOAO;1,5\nserra;1702109;0,5\n170210;Serra;2\n",
        ",São João,Rio Claro,Serra,Total\nSão João,-,3,1,4\nRio Claro,,,,0\nSerra,9,0,0,9\n",
    ],
)
def test_weights_are_read_from_a_list_or_a_matrix(load, trips):
    weights = load(TABLE + LINK, places_csv=THREE, trips_csv=trips).metapopulation.weights[0]
    assert weights.toarray().round(12).tolist() == [[0, 0.75, 0.25], [0, 0, 0], [1, 0, 0]]


def test_weights_name_an_unknown_place_and_one_that_nothing_reaches(load):
    with pytest.raises(ls.InputError, match=r"line 2: unknown place 'Sera'. Did you mean 'Serra'"):
        load(TABLE + LINK, places_csv=THREE, trips_csv="from,to\nRio Claro,Sera\n")
    with pytest.warns(ls.InputWarning, match="infection to 'São João' and 'Rio Claro'"):
        load(TABLE + LINK, trips_csv="from,to\nRio Claro,Serra\n")


def test_a_note_below_the_table_is_not_silently_a_place(load):
    with pytest.warns(ls.InputWarning, match="line 5: 'Revisto em maio' is read as a place"):
        assert len(load(TABLE, places_csv=THREE + "Revisto em maio\n```").places) == 4


def square(x, y, **properties):
    ring = [[x, y], [x + 1, y], [x + 2, y], [x + 2, y + 2], [x, y + 2], [x, y]]
    return {"properties": properties, "geometry": {"type": "Polygon", "coordinates": [ring]}}


def test_boundaries_give_outlines_and_centres_and_stay_with_the_scenario(load, tmp_path):
    features = [square(0, 0, CD="1702109", near="Serra"), square(4, 6, CD=1702208, near="Serra")]
    text = TABLE + 'boundaries = "map.geojson"'
    with pytest.warns(ls.InputWarning, match="no polygon for 'Serra'"):
        town = load(text, places_csv=THREE, map_geojson=json.dumps({"features": features}))
    assert [(place.lon, place.lat) for place in town.places] == [(1, 1), (5, 7), (None, None)]
    assert town.places.rows[0].outline == (((0, 0), (2, 0), (2, 2), (0, 2), (0, 0)),)
    with pytest.raises(ls.InputError, match="not degrees"):
        load(text, map_geojson=json.dumps(square(8e5, 9e6, name="Serra")))
    with pytest.raises(ls.InputError, match="not GeoJSON"):
        load(text, map_geojson="[1]")
    shutil.rmtree(tmp_path)
    tmp_path.mkdir()
    (tmp_path / "alone.toml").write_text(ls.to_toml(town), encoding="utf-8")
    assert ls.load(tmp_path / "alone.toml") == town


def test_tocantins_has_the_state_s_people():
    state = ls.load("tocantins")
    people = sum(state.initial_counts[name] for name in state.model.populations["human"])
    assert (len(state.places), people) == (139, pytest.approx(1_572_866, rel=1e-3))
    assert all(place.outline for place in state.places)

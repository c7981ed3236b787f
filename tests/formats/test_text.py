import numpy as np
import pytest

from jaxflt import JaxfltError
from jaxflt.formats.columns import read_columns

VALUES = np.array([[0.25, 1.5e-3, -12.0], [0.5, 1234.5, 7.0], [0.75, 2.5e120, 0.125]])
CLEAN = "n,p,e\n0.25,1.5e-3,-12\n0.5,1234.5,7\n0.75,2.5e120,0.125\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

SAVED = {
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": ("Dichte in fm\u00b3, f\u00fcr \u00b5\n" + CLEAN).encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "decimal commas and spaces": GERMAN.replace(";", "  "),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "thousands": GERMAN.replace("1234", "1.234"),
    "tabs": CLEAN.replace(",", "\t"),
    "Fortran": CLEAN.replace("e-3", "D-03").replace("e120", "+120"),
    "Mathematica": "n,p,e\n{{0.25,1.5`16.*^-3,-12.},\n{0.5,1234.5,7},\n{0.75,2.5*^120,0.125}}",
    "typeset": CLEAN.replace("1.5e-3", "1.5\u00d710\u207b\u00b3").replace("-12", "\u221212"),
    "title, gaps and footer": "Run 12, 2024\n\n" + CLEAN.replace("\n", "\n,,\n") + "Source: our code\n",
    "commented header": "# a b c\n#  1:n  2:p  3:e\n" + CLEAN.replace(",", " ")[6:],
    "units in a second row": CLEAN.replace("e\n", "e\nfm^-3,MeV/fm^3,MeV/fm^3\n"),
    "text column": CLEAN.replace("\n", ",2SC phase\n"),
    "repeated header": CLEAN.replace("0.5,", "n,p,e\n0.5,"),
    "empty last column": CLEAN.replace("\n", ",\n").replace("e,", "e,note"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
}


def read(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_columns(path, max_bytes=1000)


def column(table, name):
    return table[table.pick({"any": name}, ["any"])["any"]]


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_numbers(tmp_path, form):
    table = read(tmp_path, SAVED[form])
    np.testing.assert_array_equal(np.stack([column(table, name) for name in "npe"], axis=1), VALUES)


def test_names_ignore_case_markup_and_units(tmp_path):
    table = read(tmp_path, "$n_B$ [1/fm^3]   \u03bc_B (MeV)\n1 2\n3 4\n")
    assert [table.find_all(name) for name in ("n_b", "mu_b", "pressure")] == [[0], [1], []]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows of numbers"),
        (b"PK\x03\x04\x00\x00binary", "not a text file"),
        (CLEAN.replace("1234.5", "12o4.5"), "line 3, column 2: '12o4.5'"),
        (CLEAN.replace("1.5e-3", "nan"), "line 2, column 2"),
        (CLEAN.replace("1234.5", ""), "line 3, column 2"),
        (CLEAN + "1.0,3.", "line 5"),
        (CLEAN.replace("1234.5", "1234,5"), "line 3"),
        ("n;p\n1;1,234\n2;5,678\n", "decimals or thousands"),
        (CLEAN.replace("p", "q"), "'p' must pick one of the numeric columns: 1 n, 2 q, 3 e"),
        (CLEAN * 30, "over the limit"),
    ],
)
def test_doubt_is_an_error_that_names_the_place(tmp_path, content, message):
    with pytest.raises(JaxfltError, match=message):
        column(read(tmp_path, content), "p")

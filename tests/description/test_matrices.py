"""Matrices and lists of numbers, as spreadsheets and other programs save them."""

import re

import numpy as np
import pandas
import pytest

from pynn_net import PynnNetError
from pynn_net.description.matrices import read_matrix

NAN = np.nan
WEIGHTS = np.array([[NAN, NAN, NAN, NAN], [0.5, NAN, -1.25, NAN], [2, 0.001, NAN, NAN]])


def read(tmp_path, text, shape, encoding="utf-8"):
    (tmp_path / "m.csv").write_bytes(text.encode(encoding))
    return read_matrix(tmp_path / "m.csv", shape)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        ",,,\n0.5,,-1.25,\n2,1e-3,,\n",
        ";;;\r\n0,5;;\N{MINUS SIGN}1,25;\r\n2;1,00E-03;;\r\n\r\n",
        "\t\t\t\n0.5\t\t-1.25\t\n2\t.001\t\t",
        "# from NumPy\nnan nan nan nan\n0.5 nan -1.25 nan\n2 0.001 NaN nan\n",
        'sep=,\nMy weights\n\na,b,c,d\n,,,\n"0,5",,"-1,25",\n2,"0,001",,\n',
        "Weights,,,,\npost,a,b,c,d\nx,,,,\ny,0.5,,-1.25,\nz,2,0.001,NA,\n",
        "post\\pre,1,2,3,4\n1,,,,\n2,0.5,,-1.25,\n3,2,0.001,,\n",
        pandas.DataFrame(WEIGHTS).to_csv(),
        pandas.DataFrame(WEIGHTS).to_csv(index=False),
        pandas.DataFrame(WEIGHTS, index=list("xyz")).to_csv(),
    ],
)
def test_matrix_with_empty_cells_at_its_edges(tmp_path, text, encoding):
    np.testing.assert_array_equal(read(tmp_path, text, (3, 4), encoding), WEIGHTS)


@pytest.mark.parametrize(
    "text",
    [
        "0.5\n1.5\n7\n2.25\n",
        "0.5,1.5,7,2.25",
        "tau\n0,5\n1,5\n7\n2,25\n",
        "name;tau\na;0,5\nb;1,5\nc;7\nd;2,25\n;\n",
        pandas.Series([0.5, 1.5, 7, 2.25]).to_csv(),
        pandas.Series([0.5, 1.5, 7, 2.25], name="tau").to_csv(),
    ],
)
def test_list(tmp_path, text):
    assert read(tmp_path, text, (4, 1)).ravel().tolist() == [0.5, 1.5, 7, 2.25]


@pytest.mark.parametrize(
    "text",
    [
        "5,0,7\n6,1,8\n",
        "time,a,b,c\n0,5,0,7\n10,6,1,8\n,,,\n",
        pandas.DataFrame([[5, 0, 7], [6, 1, 8]]).to_csv(),
    ],
)
def test_drives_with_any_number_of_rows(tmp_path, text):
    assert read(tmp_path, text, (None, 3)).tolist() == [[5, 0, 7], [6, 1, 8]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,2\n3,about 4\n", "line 2: value 2 is 'about 4'"),
        ("1,2\n#DIV/0!,4\n", "line 2: value 1 is '#div/0!'"),
        ("1,2\n3\n", "line 2 has 1 cells, and another has 2"),
        ('"1,200",2.5\n3,4\n', "line 1: value 1 is '1,200'"),
        ("a,1,2\nb,3,4\nTotal,4,6\n", "line 3 is a row of totals"),
        (",\n1,2\n,\n", "some are empty"),
        ("a,b\n", "has no row of numbers"),
        ("PK\x03\x04", "Save it as CSV"),
    ],
)
def test_doubtful_table_is_refused_with_the_cause(tmp_path, text, words):
    with pytest.raises(PynnNetError, match=re.escape(words)):
        read(tmp_path, text, (2, 2))

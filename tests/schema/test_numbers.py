"""Tables of numbers, as spreadsheets and other programs save them."""

import functools
import io
import re

import numpy as np
import pandas
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy import sparse

from pynn_net import PynnNetError
from pynn_net.schema.numbers import meanings
from pynn_net.schema.numbers.formats import read_file

NAN = np.nan
WEIGHTS = np.array([[NAN, NAN, NAN, NAN], [0.5, NAN, -1.25, NAN], [2, 0.001, NAN, NAN]])
SQUARE = np.array([[NAN, 0.2, 0.3], [0.2, NAN, 0.6], [0.3, 0.8, NAN]])
VALUES = [0.5, 1.5, 7, 2.25]
POINTS = [[0.1, 0.5], [0.4, 0.3], [0.2, 0.8]]


@pytest.fixture
def file(tmp_path):
    def opener(content, encoding="utf-8"):
        path = tmp_path / "m.csv"
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return functools.partial(read_file, path)

    return opener


def saved(save, *arguments, **keywords):
    save(content := io.BytesIO(), *arguments, **keywords)
    return content.getvalue()


def matrix(opened, shape, keeps_zeros=True):
    entries = meanings.synapse_matrix(opened, shape, keeps_zeros).tocoo()
    dense = np.full(shape, NAN)
    dense[entries.row, entries.col] = entries.data
    return dense


def refused(words):
    return pytest.raises((PynnNetError, ValueError), match=re.escape(words))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        ",,,\n0.5,,-1.25,\n2,1e-3,,\n",
        ";;;\r\n0,5;;\N{MINUS SIGN}1,25;\r\n2;1,00E-03;;\r\n\r\n",
        "\t\t\t\n0.5\t\t-1.25\t\n2\t.001\t\t",
        "# from NumPy\nnan nan nan nan\n0.5 nan -1.25 nan\n2 0.001 NaN nan\n",
        'sep=,\nMy weights\n\na,b,c,d\n,,,\n"0,5",,"-1,25",\n2,"0,001",,\n',
        "Weights,,,,\npost,a,b,c,d\nx,,,,\ny,0.5,,-1.25,\nz,2,0.001,NA,\n\nFrom our lab\n",
        "post\\pre,1,2,3,4\n1,,,,\n2,0.5,,-1.25,\n3,2,0.001,,\n",
        '"V1" "V2" "V3" "V4"\n"1" NA NA NA NA\n"2" 0.5 NA -1.25 NA\n"3" 2 0.001 NA NA\n',
        pandas.DataFrame(WEIGHTS).to_csv(),
        pandas.DataFrame(WEIGHTS).to_csv(index=False),
        pandas.DataFrame(WEIGHTS, index=list("xyz")).to_csv(),
    ],
)
def test_matrix_with_empty_cells_at_its_edges(file, text, encoding):
    np.testing.assert_array_equal(matrix(file(text, encoding), (3, 4)), WEIGHTS)


@pytest.mark.parametrize(
    "content",
    [
        ",0.2,0.3\n0.2,,0.6\n0.3,0.8,\n",
        ",V1,MT,46\nV1,,0.2,0.3\nMT,0.2,,0.6\n46,0.3,0.8,\n",
        ",n0,n1,n2\nn2,0.3,0.8,\nn1,0.2,,0.6\nn0,,0.2,0.3\n",
        ",7,3,5\n3,0.2,,0.6\n5,0.3,0.8,\n7,,0.2,0.3\n",
        "area;46;MT;V1\nMT;0,2;;0,6\nV1;0,3;0,8;\n46;;0,2;0,3\n",
        saved(np.save, SQUARE),
        saved(np.savez, w=SQUARE, sizes=np.arange(5)),
        saved(sparse.save_npz, sparse.csr_array(np.nan_to_num(SQUARE))),
        saved(scipy.io.savemat, {"W": SQUARE, "names": ["a", "b", "c"], "count": 3}),
        saved(scipy.io.savemat, {"W": sparse.csc_array(np.nan_to_num(SQUARE))}),
    ],
    ids=range(10),
)
def test_square_matrix_in_the_order_of_its_header(file, content):
    np.testing.assert_array_equal(matrix(file(content), (3, 3)), SQUARE)


@pytest.mark.parametrize(("keeps_zeros", "count"), [(True, 3), (False, 1)])
def test_zeros_are_synapses_only_where_they_are_kept(file, keeps_zeros, count):
    assert meanings.synapse_matrix(file("0,0.5\n,0\n"), (2, 2), keeps_zeros).nnz == count


@pytest.mark.parametrize(
    "content",
    [
        "0.5\n1.5\n7\n2.25\n",
        "0.5,1.5,7,2.25",
        "0,5\n1,5\n7\n2,25\n",
        "tau\n0,5\n1,5\n7,0\n2,25\n",
        "name;tau\na;0,5\nb;1,5\nc;7\nd;2,25\n;\n",
        "neuron,tau_m\npyr0,0.5\npyr1,1.5\npyr2,7\npyr3,2.25\n",
        "neuron,tau_m\n83,2.25\n80,0.5\n82,7\n81,1.5\n",
        "Time constants, as measured\n\n1 0.5\n2 1.5\n3 7\n4 2.25\n",
        ",id,tau\n0,11,0.5\n1,12,1.5\n2,13,7\n3,14,2.25\n",
        pandas.Series(VALUES).to_csv(),
        pandas.Series(VALUES).to_csv(index=False),
        pandas.Series(VALUES, name="tau").to_csv(),
        pandas.DataFrame([VALUES]).to_csv(),
        saved(scipy.io.savemat, {"tau": VALUES}),
    ],
    ids=range(14),
)
def test_value_for_each_neuron(file, content):
    assert meanings.rows_of_neurons(file(content), 4, (1,)).ravel().tolist() == VALUES


def test_header_fixes_the_number_of_columns(file):
    values = meanings.rows_of_neurons(file("neuron,tau_m\n80,11\n81,12\n"), 2, (1,))
    assert values.tolist() == [[11], [12]]
    values = meanings.rows_of_neurons(file("tau_m\n80,11\n81,12\n"), 2, (1,))
    assert values.tolist() == [[80.11], [81.12]]


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n0.1,0.5\n0.4,0.3\n0.2,0.8\n",
        "0,1 0,5\n0,4 0,3\n0,2 0,8\n",
        "x,y,id,remark\n0.4,0.3,5,checked\n0.1,0.5,4,\n0.2,0.8,6,twice\n",
        "y,x\n0.5,0.1\n0.3,0.4\n0.8,0.2\n",
        "Id X Y\n4 0.1 0.5\n5 0.4 0.3\n6 0.2 0.8\n",
        "Cell positions\n0.1 0.5\n0.4 0.3\n0.2 0.8\n",
        "# id x y\n4 0.1 0.5\n5 0.4 0.3\n6 0.2 0.8\n",
        ",,\n,x,y\n,0.1,0.5\n,0.4,0.3\n,0.2,0.8\n,,\n",
        pandas.DataFrame(POINTS, columns=["x", "y"]).to_csv(),
        pandas.DataFrame(POINTS).to_csv(),
    ],
)
def test_positions_without_the_numbers_of_their_rows(file, text):
    assert meanings.rows_of_neurons(file(text), 3, (1, 2, 3)).tolist() == POINTS


@pytest.mark.parametrize(
    ("content", "times"),
    [
        ("5,0\n6,1\n", None),
        ("5,0\r\r\n6,1\r\r\n", None),
        (pandas.DataFrame([[5, 0], [6, 1]]).to_csv(), None),
        ("time,a,b\n0,5,0\n10,6,1\n,,\n", [0, 10]),
        ("t,0,1\n0,5,0\n\n10,6,1\n", [0, 10]),
        ("a;b;Time (s)\n5;0;0,5\n6;1;1,5\n", [500, 1500]),
        ("time [s] a b\n0.5 5 0\n1.5 6 1\n", [500, 1500]),
        (",time_ms,a,b\n0,20,5,0\n1,30,6,1\n", [20, 30]),
        (saved(np.savetxt, [[2, 5, 0], [4, 6, 1]], header="t a b"), [2, 4]),
        (saved(np.savez, time_s=[1, 2], drive=[[5, 0], [6, 1]]), [1000, 2000]),
        (saved(scipy.io.savemat, {"t": [1, 2], "I": [[5, 0], [6, 1]]}), [1, 2]),
    ],
    ids=range(11),
)
def test_drives_with_their_times(file, content, times):
    drives = meanings.drives(file(content), 2)
    assert drives.numbers.tolist() == [[5, 0], [6, 1]]
    assert (None if drives.times is None else drives.times.tolist()) == times


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("1,2\n3,about 4\n", "line 2, column 2: 'about 4' is not a number"),
        ("1,2\n#DIV/0!,4\n", "line 2, column 1: '#DIV/0!' is not a number"),
        ("1,2\n3\n", "line 2 has 1 cells, and line 1 has 2"),
        ('"1,200",2.5\n3,4\n', "line 1, column 1: '1,200' has a comma, while other"),
        ("1,000;2\n3;4\n", "line 1, column 1: '1,000' could be 1000 or 1.000"),
        ("1.000;2,5\n3;4\n", "'2,5' has a comma, while other numbers have a point"),
        ("a,1,2\nb,3,4\nTotal,4,6\n", "line 3, column 1: this is a row of totals"),
        (",a,b,Sum\na,1,2,3\nb,3,4,7\n", "the column 'Sum' has totals"),
        ("0.1,0.2,0.3\n0.4,0.5,0.6\n", "is 2 by 3, but needs 2 by 2"),
        (",a,b\nb,1,2\nc,3,4\n", "line 2 is labelled 'b', and that column is headed 'a'"),
        ("a,b\n1,2,3\n4,5,6\n", "line 1 has 2 cells, and line 2 has 3"),
        (",\n1,2\n,\n", "some are empty"),
        ("a,b\n", "has no row of numbers"),
        ('1,"2\n3,4\n', "quote that is not closed"),
        (b"PK\x03\x04", "Save it as CSV"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "with -v7"),
        (saved(np.savez, a=np.eye(2), b=np.eye(2)), "several arrays, a and b"),
        (saved(np.save, np.eye(2) * 1j), "no plain array of numbers"),
        (saved(np.save, np.ones((2, 2, 2))), "has 3 dimensions"),
    ],
    ids=range(19),
)
def test_doubtful_matrix_is_refused_with_the_cause(file, content, words):
    with refused(words):
        matrix(file(content), (2, 2))


def test_labels_of_too_small_a_matrix_are_not_taken_for_weights(file):
    with refused("could number the columns, or hold values"):
        matrix(file(pandas.DataFrame(np.ones((2, 2))).to_csv()), (3, 3))


@pytest.mark.parametrize(
    ("text", "widths", "words"),
    [
        ("80,11\n81,12\n82,13\n", (1,), "line 1: '80,11' could be one number"),
        ("tau\n1,000\n2,500\n3,250\n", (1,), "could be 1000 or 1.000"),
        ("1\n\n3\n", (1,), "line 2, column 1 has no number"),
        ("0..5\n1\n2\n3\n", (1,), "line 1: '0..5' is not a number"),
        (",tau\n2,5\n0,6\n1,7\n", (1,), "are not in order"),
        ("id,tau\n2,5\n0,6\n2,7\n", (1,), "line 4: an earlier row has the label 2 too"),
        ("0,0.1,0.5\n1,0.4,0.3\n2,0.2,0.8\n", (1, 2, 3), "column 1 could hold values, or the"),
        ("# neuron positions\n0.1 0.5\n0.4 0.3\n0.2 0.8\n", (1, 2, 3), "0.1 is none"),
    ],
)
def test_doubtful_rows_of_neurons_are_refused(file, text, widths, words):
    with refused(words):
        meanings.rows_of_neurons(file(text), 3, widths)


@pytest.mark.parametrize(
    ("text", "neurons", "words"),
    [
        ("0.5\n\n0.7\n", 3, "line 2, column 1 has no number"),
        ("0.5\nnan\n0.7\n", 3, "line 2, column 1 has no number"),
        ("1,2\n\n3,4\n", 2, "line 2, column 1 has no number"),
        ("#N/A\n0.5\n0.7\n", 3, "'#N/A' is not a number"),
        ("0.5,O.6\n0.7,0.8\n", 2, "'O.6' is not a number"),
        ("0.5,0.6\n0.7,0.8\n0.9,l\n", 2, "'l' is not a number"),
        ("Zeit,Strom\n0,0.5\n10,0.7\n20,0.1\n", 2, "column 1 could hold values, or the times"),
        ("0,0.5\n10,0.7\n20,0.1\n", 5, "A column of times is headed 'time'"),
        ("time,drive\nms,pA\n0,0.5\n10,0.7\n", 2, "line 2, column 1: 'ms' is not a number"),
        ("time,drive\n0,0.5\n0,0.7\n", 2, "line 3: the times must rise"),
        ("time,drive\n0,0.5\n,0.7\n", 2, "line 3, column 1 is empty"),
        ("time (days),drive\n0,0.5\n1,0.7\n", 2, "unknown unit"),
        ("0,1,2\n5,5,5\n", 3, "line 1 could number the columns, or hold drives"),
    ],
)
def test_doubtful_drives_are_refused(file, text, neurons, words):
    with refused(words):
        meanings.drives(file(text), neurons)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    numbers=arrays.arrays(
        float,
        arrays.array_shapes(min_dims=2, max_dims=2, min_side=2, max_side=5),
        elements=st.floats(-1e6, 1e6) | st.just(NAN),
    ).filter(lambda x: np.isfinite(x).any()),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n"]),
    title=st.sampled_from(["", "Gewichte für März\n\n", "# weights, 2026\n"]),
    has_index=st.booleans(),
)
def test_any_matrix_comes_back_exactly_as_pandas_wrote_it(
    tmp_path_factory, numbers, separator, encoding, line_end, title, has_index
):
    frame = pandas.DataFrame(numbers).add_prefix("n")
    text = (title + frame.to_csv(sep=separator, index=has_index)).replace("\n", line_end)
    (path := tmp_path_factory.getbasetemp() / "any.csv").write_bytes(text.encode(encoding))
    np.testing.assert_array_equal(
        matrix(functools.partial(read_file, path), numbers.shape), numbers
    )

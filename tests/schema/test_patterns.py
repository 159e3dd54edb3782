"""Memories from a file, and experiment files as they arrive from an editor or a web page."""

import numpy as np
import pytest

import pynn_net
from pynn_net import PynnNetError
from pynn_net.api import describe
from tests.helpers import rest, run, write_experiment

PATTERNS = np.array([[1, 1, 0, 0, 1, 0], [0, 1, 1, 1, 0, 1]])
NETWORK = {"excitatory": 4, "hebbian": 1, "anti_hebbian": 1}


def read(memories):
    return (
        describe({"network": NETWORK, "memories": memories, "phases": [rest("1s")]})
        .lay_out()
        .memories
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "1,1,0,0,1,0\n0,1,1,1,0,1",
        "1;1;0;0;1;0\r\n;;;;;\r\n0;1;1;1;0;1\r\n\r\n",
        "sep=;\n1,0;1,0;0,0;0,0;1,0;0,0\n0,0;1,0;1,0;1,0;0,0;1,0\n",
        "Gedächtnis\t\t\t\t\t\t\n\tn0\tn1\tn2\tn3\tn4\tn5\ncat\t1\t1\t0\t0\t1\t0\ndog\t0\t1\t1\t1\t0\t1\n",
        ",0,1,2,3,4,5\n0,1,1,0,0,1,0\n1,0,1,1,1,0,1\n",
        "1,2,3,4,5,6\n1,1,0,0,1,0,,\n0,1,1,1,0,1,,\n",
        '"","V1","V2","V3","V4","V5","V6"\n"1",TRUE,TRUE,FALSE,FALSE,TRUE,FALSE\n"2",0,1,1,1,0,1\n',
        "# mine\n1.0e+00 1.0e+00 0.0e+00 0 1 0\r0 1 1 1 0 1\r",
        "1,1,0,0,1,0\n0,1,1,1,0,1\nfrom our lab",
        "```csv\n1,1,0,0,1,0\n0,1,1,1,0,1\n```\n",
        "#mine\n1,1,0,0,1,0\n# 1,1,1,1,1,1\n0,1,1,1,0,1\n",
        ',,\n,"1", "1",0,0,1,0\n,0,1,1,1,0,1\n',
    ],
)
def test_matrix_as_spreadsheets_and_libraries_save_it(tmp_path, text, encoding):
    (tmp_path / "p.csv").write_bytes(text.encode(encoding))
    np.testing.assert_array_equal(read({"file": tmp_path / "p.csv"}), PATTERNS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,1,0,0,1,0\n0,1,2,1,0,1", "line 2, column 3 is 2. Use 0 or 1"),
        ("1,1,,0,1,0\n0,1,1,1,0,1", "line 1, column 3 has no number"),
        ("l,1,0,0,1,0\n0,1,1,1,0,1", "line 1, column 1: 'l' is not a number"),
        ("1,l,0,0,1,0\n0,1,1,1,0,1", "'l' is not a number"),
        ("#DIV/0!,1,0,0,1,0\n0,1,1,1,0,1", "line 1, column 1: '#DIV/0!'"),
        ("1,#REF!,#REF!,#N/A,#N/A,0\n0,1,1,1,0,1", "'#REF!' is not a number"),
        ("0.5,0.5,0.5,0.5,1,0\n0,1,1,1,0,1", "line 1, column 1 is 0.5"),
        ("1,1,0,0,1,0\n0,1,1", "line 2 has 3 cells"),
        ("a,1,1,0,0,1,0\nb,0,0,1,1,0,1\nTotal,1,1,1,1,1,1", "line 3, column 1: .* row of totals"),
        ("1,1,0,0,1,0\n0,0,1,1,0,1\n1,1,1,1,1,1", "line 3 is the sum of the other rows"),
        ("1,2,1,1,1,1\n1,1,0,0,1,0\n0,1,1,1,0,1", "line 1 is the sum of the other rows"),
        ("1,1,0,0,1\n0,1,1,1,0", "is 2 by 5.*each of the 6 neurons"),
        ("1,0\n1,1\n0,1\n0,1\n1,0\n0,1", "Transpose it"),
        ("1,1,0,0,1,0\n0,0,0,0,0,0", "memory 1 has no neuron"),
        ("a,b,c", "no row of numbers"),
        ("", "no row of numbers"),
        ("PK\x03\x04", "Save it as CSV"),
    ],
)
def test_wrong_matrix_is_refused_with_its_place(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(PynnNetError, match=message):
        read({"file": tmp_path / "p.csv"})


def test_matrix_from_python():
    lists = [np.flatnonzero(row) for row in PATTERNS]
    for memories in (PATTERNS, PATTERNS.astype(bool), list(PATTERNS.astype(bool)), lists):
        np.testing.assert_array_equal(read({"members": memories}), PATTERNS)


def test_run_keeps_the_patterns_of_its_file(tmp_path):
    np.save(tmp_path / "p.npy", PATTERNS.astype(float))
    path = write_experiment(tmp_path / "a.toml", network=NETWORK, memories={"file": "p.npy"})
    first = run(path, tmp_path / "first")
    (tmp_path / "p.npy").unlink()
    again = run(first.folder / "experiment.toml", tmp_path / "again")
    longer = pynn_net.resume(first.folder, rest="2s", figures=False, progress=False)
    for stored in (again, longer):
        np.testing.assert_array_equal(stored.memories, PATTERNS)
    np.save(tmp_path / "p.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(PynnNetError, match="no plain array"):
        describe(path)


GOOD = '[[phases]]\nkind = "rest"\nduration = "1s"\n'


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (f"```toml\n{GOOD}```\n".encode(), "Line 1 is the fence of a Markdown code block"),
        (f"{GOOD}```".encode(), "Line 4 is the fence"),
        (GOOD.replace("kind =", "kind\xa0=").encode(), "Line 2 has a no-break space"),
        (GOOD.replace("duration", "\u200bduration").encode(), "Line 3 has a zero width space"),
        (GOOD.encode() + "seed = 2\n".encode("utf-16"), "encoding is unknown"),
        (GOOD.encode("utf-32-le"), "encoding is unknown"),
        (rb"{\rtf1 [[phases]]}", "word processor"),
    ],
)
def test_stray_text_in_an_experiment_is_named(tmp_path, raw, message):
    (tmp_path / "a.toml").write_bytes(raw)
    with pytest.raises(PynnNetError, match=message):
        describe(tmp_path / "a.toml")

"""Conditions against a control, checked with SciPy's paired test."""

import numpy as np
import pandas
import pytest
from scipy import stats

import pynn_net
from pynn_net import PynnNetError, analysis
from tests.helpers import command, rest, training


def planted(seed, **keys):
    """A table in which each seed has a level of its own, so that pairing matters."""
    rng = np.random.default_rng(seed)
    table = pandas.MultiIndex.from_product([*keys.values(), range(1, 7)], names=[*keys, "seed"])
    table = table.to_frame(index=False)
    table["x"] = 10 * rng.normal(size=7)[table["seed"]] + rng.normal(size=len(table))
    return table.sample(frac=1, random_state=seed)


@pytest.mark.parametrize("seed", range(5))
def test_against_scipy_with_a_second_key_and_missing_values(seed):
    table = planted(seed, a=[0, 1, 2], b=["1s", "2s"])
    table.loc[table.index[:4], "x"] = np.nan
    found = pynn_net.compare(table.iloc[2:], "x", by="a", control=1)
    assert sorted(zip(found["a"], found["b"], strict=True)) == [
        (a, b) for a in (0, 2) for b in ("1s", "2s")
    ]
    wide = table.pivot(index="seed", columns=["a", "b"], values="x")
    for row in found.itertuples():
        own, control = wide[[(row.a, row.b), (1, row.b)]].dropna().to_numpy().T
        interval = stats.ttest_rel(own, control).confidence_interval()
        assert (row.difference, row.low, row.high, row.n) == pytest.approx(
            (np.mean(own - control), *interval, len(own))
        )


@pytest.mark.parametrize(
    ("values", "control"),
    [(["2s", "1s"], "1000ms"), (["5Hz", "0Hz"], 0), ([0.5, 0.0], "0"), ([True, False], "false")],
)
def test_control_is_found_however_it_is_spelt(values, control):
    assert list(pynn_net.compare(planted(0, a=values), "x", control=control)["a"]) == values[:1]


def test_one_seed_has_no_interval():
    (row,) = pynn_net.compare(planted(0, a=[0, 1]).query("seed == 1"), "x").itertuples()
    assert row.n == 1 and np.isfinite(row.difference) and np.isnan([row.low, row.high]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Say by which"),
        ({"by": "c"}, "does not vary 'c'"),
        ({"by": "a", "control": 7}, "no run has a = 7"),
        ({"by": "seed"}, "no conditions"),
    ],
)
def test_unclear_comparison_is_refused(options, message):
    with pytest.raises(PynnNetError, match=message):
        pynn_net.compare(planted(0, a=[0, 1], b=[1, 2]), "x", **options)


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    phases = [rest("2s") | {"name": "before"}, training("$lessons"), rest("1s")]
    experiment = {"phases": phases, "variables": {"lessons": 2}, "title": "<i>$a$ & b"}
    out = tmp_path_factory.mktemp("compare") / "sweep"
    vary = {"lessons": [0, 2, 6]}
    return out, pynn_net.sweep(experiment, out, seeds=3, vary=vary, jobs=1, progress=False)


def test_command_takes_a_measure_of_one_memory_or_phase_from_the_runs(swept):
    out, table = swept
    measures = ["--measure", "E within(memory=1)", "--measure", "rate(phase=before)"]
    result = command("compare", out, "--by", "lessons", "--control", 0, *measures)
    written, picture = result.stdout.split()[-2:]
    found = pandas.read_csv(written)
    runs = {(x.lessons, x.seed): pynn_net.load(out / x.run) for x in table.itertuples()}
    weight = {x: analysis.measure(y, "weight(of=E->all within, memory=1)") for x, y in runs.items()}
    expected = [np.mean([weight[x, seed] - weight[0, seed] for seed in (1, 2, 3)]) for x in (2, 6)]
    assert list(found["difference"]) == pytest.approx([*expected, 0, 0]) and expected[1] > 0.05
    assert picture.endswith(".png") and (out / "figures" / picture).stat().st_size


def test_figure_has_each_seed_and_the_interval(swept):
    found = pynn_net.compare(swept[0], "E within")
    figure = pynn_net.plot(found)
    (axes,) = figure.axes
    assert axes.get_ylabel() == "difference in mean weight from E,\nwithin memories"
    assert "95 % interval" in figure.get_supxlabel()
    *dots, bars = axes.collections
    assert [x.get_offsets()[:, 1].mean() for x in dots] == pytest.approx(list(found["difference"]))
    np.testing.assert_allclose([x[:, 1] for x in bars.get_segments()], found[["low", "high"]])


def test_report_on_a_sweep(swept):
    command("report", swept[0], "--control", 0, "--measure", "E within")
    page = (swept[0] / "report.html").read_text()
    high = pynn_net.compare(swept[1], "E within")["high"].iloc[-1]
    assert f"{high:.4g}" in page and page.count("<img") == 2
    assert "&lt;i&gt;$a$ &amp; b" in page and "<i>$a$" not in page

"""Compares the conditions of a sweep with a control, seed by seed."""

import contextlib
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from pynn_net.errors import PynnNetError, in_words, shown
from pynn_net.schema.overrides import plain
from pynn_net.schema.values import parse_duration, parse_strength, parse_value
from pynn_net.sweeps.choosing import independent_keys, with_measures

if TYPE_CHECKING:
    from pandas import DataFrame

RESULTS = ("difference", "low", "high", "n", "mean", "control mean")
_LEVEL = 0.95


def compare(table: "DataFrame", measure: str, by: str | None, control: Any) -> "DataFrame":
    """The table that :func:`pynn_net.compare` returns.

    Its ``attrs`` have the ``measure``'s column, the key ``by``, the ``control`` as the sweep has
    it, and as ``differences`` those of each row's seeds.
    """
    import pandas

    keys = independent_keys(table, [by] if by else [])
    if by == "seed" or not keys:
        raise PynnNetError("There are no conditions to compare. Make a sweep that varies a key.")
    if not by and len(keys) > 1:
        raise PynnNetError(f"The sweep varies {in_words(keys)}. Say by which of them to compare.")
    (by, *others), (table, (column,)) = keys, with_measures(table, [measure])
    control = _among(control, list(table[by].drop_duplicates()), by)
    rows, differences = [], []
    for shared, group in (
        table.groupby(others, sort=False, dropna=False) if others else [((), table)]
    ):
        if group.duplicated([by, "seed"]).any():
            raise PynnNetError("The table has a condition twice for one seed. Keep one of each.")
        by_seed = {x: y.set_index("seed")[column] for x, y in group.groupby(by, sort=False)}
        for value in (each for each in by_seed if each != control):
            pairs = pandas.concat(
                [by_seed[value], by_seed.get(control, by_seed[value] * np.nan)], axis=1
            )
            own, controls = pairs.dropna().to_numpy(float).T
            rows.append((*shared, value, *_paired(own, controls)))
            differences.append((own - controls).tolist())
    if not rows:
        raise PynnNetError(f"The sweep has no other {by} than the control. Add one with --vary.")
    result = pandas.DataFrame(rows, columns=[*others, by, *RESULTS])
    facts = {"measure": column, "by": by, "control": control, "differences": differences}
    result.attrs = table.attrs | facts
    return result


def _paired(own: np.ndarray, controls: np.ndarray) -> tuple[float, ...]:
    """The values of ``RESULTS``. One pair has no interval."""
    if not (n := len(own)):
        return np.nan, np.nan, np.nan, 0, np.nan, np.nan
    differences, reach = own - controls, np.nan
    if n > 1:
        reach = special.stdtrit(n - 1, (1 + _LEVEL) / 2) * differences.std(ddof=1) / np.sqrt(n)
    mean = differences.mean()
    return mean, mean - reach, mean + reach, n, own.mean(), controls.mean()


def _among(given: Any, values: list[Any], key: str) -> Any:
    """The value of a column that a user means, however that is spelt; by default the first."""
    if given is None:
        return values[0]
    for value in (each for each in values if _meaning(each) == _meaning(plain(given))):
        return value
    listed = ", ".join(map(str, values[:30]))
    raise PynnNetError(f"control: no run has {key} = {shown(given)}. Choose from: {listed}.")


def _meaning(value: Any) -> Any:
    """What is equal for ``1s`` and ``1000ms``, ``0`` and ``0Hz``, or ``true`` and ``True``."""
    value = parse_value(str(value).lower() if str(value) in ("True", "False") else str(value))
    if isinstance(value, str):
        with contextlib.suppress(ValueError):
            return parse_duration(value) and (parse_duration(value), "ms")
        with contextlib.suppress(ValueError):
            return (strength := parse_strength(value)) and (float(strength), strength.unit)
    return value


def control_in_words(comparison: "DataFrame") -> str:
    control = comparison.attrs["control"]
    return f"{control:.12g}" if isinstance(control, float) else str(control)


def as_text(comparison: "DataFrame") -> str:
    """A comparison for the terminal."""
    facts = comparison.attrs
    heading = (
        f"{facts['measure']}: the difference to {facts['by']} = {control_in_words(comparison)}, as "
        "a mean over n seeds with its 95 % interval"
    )
    return (
        f"{heading}\n{comparison.to_string(index=False, float_format='{:.4g}'.format, na_rep='-')}"
    )

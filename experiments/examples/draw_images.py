"""Draws the three pictures of images.toml, and writes its two tables beside this script."""

from pathlib import Path

import numpy as np
import pandas

SIDE = 12  # pixels
FAINTEST = 0.55  # of the greys; anything fainter is left blank
INHIBITORY_FOR_EACH = 6  # H neurons that a picture drives while it is taught, and as many A neurons


def pictures() -> pandas.DataFrame:
    """A row for each picture, with the ink of each pixel: 1 on a stroke, and grey at its edge."""
    y, x = np.mgrid[:SIDE, :SIDE].reshape(2, -1) - (SIDE - 1) / 2
    from_the_stroke = {
        "ring": np.abs(np.hypot(x, y) - 3.3),
        "cross": np.abs(np.abs(x) - np.abs(y)) / np.sqrt(2) + 0.2,
        "frame": 5.7 - np.maximum(np.abs(x), np.abs(y)),
    }
    ink = (1.5 - pandas.DataFrame(from_the_stroke).T).clip(0, 1).round(2)
    return ink * (ink >= FAINTEST)


def lessons(shown: pandas.DataFrame) -> pandas.DataFrame:
    """The pictures, each with a column more for every H neuron, and then for every A neuron."""
    own = pandas.DataFrame(np.eye(len(shown)).repeat(INHIBITORY_FOR_EACH, axis=1), shown.index)
    return pandas.concat([shown, own, own], axis=1)


if __name__ == "__main__":
    for name, table in {"images.csv": pictures(), "image-lessons.csv": lessons(pictures())}.items():
        table.to_csv(Path(__file__).with_name(name), header=False, float_format="%g")

"""The weight matrix over time, as a GIF."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from pynn_net.errors import PynnNetError
from pynn_net.figures import panels
from pynn_net.figures.style import new_figure, styled, time_unit
from pynn_net.store.run import Run
from pynn_net.system.files import atomic_write

_MOST_FRAMES = 300
_SECONDS_IN_ALL, _SHORTEST_FRAME_MS, _LONGEST_FRAME_MS = 10, 50, 1000


def write_movie(run: Run, snapshots: Sequence[int], path: Path) -> Path:
    """Write a frame for each of these snapshots, or for 300 that are evenly chosen from them."""
    if not run.manifest.has_weights or len(snapshots) < 2:
        raise PynnNetError(
            f"A movie needs two snapshots of the weights, or more. {run.folder} has its snapshots "
            "at the times of record.snapshots and record.snapshots_every."
        )
    picks = np.linspace(0, len(snapshots) - 1, min(len(snapshots), _MOST_FRAMES)).round()
    (unit, name), frames = time_unit(run.duration), []
    with styled():
        figure = new_figure(4.1, panels.title_of(run), width=4.8)
        canvas, axes = FigureCanvasAgg(figure), figure.subplots()
        figure.set_dpi(125)
        image = panels.weight_matrix(axes, run, snapshots[0])
        panels.mark_populations(axes, run, 3, with_names=False)
        axes.set(xlabel="presynaptic neuron, sorted", ylabel="postsynaptic neuron, sorted")
        panels.weight_bar(figure, image, run, pad=0.08)
        for snapshot in (snapshots[int(each)] for each in picks):
            image.set_data(panels.shown_weights(run, snapshot))
            axes.set_title(f"{run.snapshot_times[snapshot] / unit:g} {name}", pad=18)
            canvas.draw()
            figure.set_layout_engine("none")  # so that no frame moves
            frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    ms = int(np.clip(1000 * _SECONDS_IN_ALL / len(frames), _SHORTEST_FRAME_MS, _LONGEST_FRAME_MS))
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path, is_shared=True) as file:
        frames[0].save(file, "GIF", save_all=True, append_images=frames[1:], duration=ms, loop=0)
    return path

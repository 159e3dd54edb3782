"""A stored run in the browser: a Bokeh server that reads whatever part of the run is looked at."""

from pynn_net.errors import not_installed

try:
    from pynn_net.viewer.server import Viewer
except ImportError:
    raise not_installed("The viewer", "view") from None

__all__ = ["Viewer"]

"""From a description to a stored run, through the PyNN interface of any back end."""

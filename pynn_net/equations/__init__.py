"""NESTML files as values. Each is read once into a ``Definition``, from which all else derives."""

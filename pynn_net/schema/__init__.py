"""The tables of an experiment file, as the user wrote them, and the files that they name.

Each value is checked by itself here. What the tables mean together is worked out in ``circuit``
and ``experiment``.
"""

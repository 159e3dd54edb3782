"""Tables of numbers in files: values for neurons, positions, matrices, drives and memories.

The caller says what the rows and columns mean, and how many there must be. A file that could be
read in two ways is refused, with the cell at fault. ``docs/circuits.md`` has the rules.

``formats`` opens every format, ``text_cells`` splits text into cells, ``labels`` tells the numbers
from their headings, and ``meanings`` has one function for each kind of table.
"""

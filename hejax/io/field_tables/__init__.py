"""Text tables with a row of Ex … Bz for each point of a grid.

The size of such a table is known beforehand, so every row is checked against it. An instrument's
file has no known layout, and `hejax.io.tables` searches it for blocks of numbers.
"""

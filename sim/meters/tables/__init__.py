"""From files to tables of cells, and from cells to numbers and times."""

"""Geography: the boundaries of areas, which areas are neighbours, and how their names match the counts'."""

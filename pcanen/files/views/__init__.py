"""Views: a model's files seen through their layout, as one CF dataset, and the way back from it into the files.

grouping.py     which files make one state together
part.py         one group of one file, without its ghost cells and spare time levels
subdomains.py   parts joined into the whole domain
tiles.py        the tiles of a cubed sphere, stacked along one dimension
clashes.py      new names for the points of files that use the same ones
tracers.py      the tracers of one variable, as variables of their own
positions.py    latitudes and longitudes from a grid file, a library or a projection
view.py         the view itself
followers.py    the variables that change with the analysed ones
increments.py   a file of increments
write_back.py   an analysed view spread over the files again
"""

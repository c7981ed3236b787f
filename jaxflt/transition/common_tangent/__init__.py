"""The Maxwell construction at fixed T and Y_e: the lower convex envelope of the two phases' f(n_B).

scan.py       samples each phase at fixed densities
tangents.py   finds where the two f cross, and solves for the common tangent there
mixture.py    picks the stable state at a density, and gives its f by the lever rule
search.py     runs those steps for a block of points
stability.py  shows that a point is far from any mixed phase, without a scan
scattered.py  chooses between that test and the scan, for concrete points
"""

"""A flash at fixed T: the split of matter into two phases that may differ in both n_B and Y_e.

The name is chemical engineering's. A tie line joins the two phases in the plane of the conserved densities.

    susceptibility.py  a phase to second order in those densities
    tie_line.py        the equations, and one step of their solution
    phase_step.py      how one end of the tie line moves within its phase's range
    mixture.py         the free energy of the solution, to second order
    search.py          runs those steps for a block of points
    boundaries.py      where a mixed phase begins and ends along n_B
"""

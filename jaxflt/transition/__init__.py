"""The first-order transition between hadrons and quarks.

    hybrid.py         the model, whose f is the lower convex envelope of its two phases' f
    constructions.py  the conditions of coexistence, with their equations
    common_tangent/   the solver for phases that share Y_e (a Maxwell construction in n_B)
    flash/            the solver for phases that may differ in Y_e (lepton equilibrium, and Gibbs)
    driver/           the loop that runs either solver on a batch of points, and its derivative rule
    cold/             matching the quarks' cold input to the hadrons, and cutting off its dilute part
    diagram.py        the phase diagram

In the solvers, `a` is the phase that exists at low density (the hadrons), and `b` is the quarks.
"""

"""Running a solver of coexistence on many points, and differentiating its result. There is no physics here.

evaluation.py  evaluates a phase at only those points that a solver needs
loop.py        alternates between that and the solver's steps
primitive.py   makes the loop a JAX function of one point, with rules for `vmap` and for derivatives
"""

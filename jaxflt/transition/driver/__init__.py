"""Running a solver of coexistence on many points, and differentiating its result. There is no physics here.

loop.py        alternates between evaluating the phases and the solver's steps
steps.py       runs that loop from Python, for concrete arrays and tables
primitive.py   makes the loop a JAX function of one point, with rules for `vmap` and for derivatives
"""

"""Every form of constraint and bound becomes rows of lower <= c(θ) <= upper.

The modules here are internal; the package's top level exports the constraints on the curve.
"""

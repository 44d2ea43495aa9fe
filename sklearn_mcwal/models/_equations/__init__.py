"""Models that are written as equations. Pickles name `ode`, `implicit` and `cases`."""

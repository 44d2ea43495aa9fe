"""Random effects: the groups' modes, and Laplace's approximation of the marginal likelihood."""

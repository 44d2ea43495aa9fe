"""Priors, ridge and roughness: squares that are added to the cost, with given or learnt weights."""

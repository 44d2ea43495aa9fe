"""Finite differences, their steps, and the noise that limits them."""

"""Noise and loss as one likelihood. Each model of the noise is one file."""

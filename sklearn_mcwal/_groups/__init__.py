"""Fits by group: many separate fits, or one fit with some parameters for each group."""

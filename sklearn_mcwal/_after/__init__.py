"""Answers that need the data again: residuals and their checks, and the bootstrap."""

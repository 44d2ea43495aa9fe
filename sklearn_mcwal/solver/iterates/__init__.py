"""A point with its derivatives, and the scales that keep every decision free of units."""

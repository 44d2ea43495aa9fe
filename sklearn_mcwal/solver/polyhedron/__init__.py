"""The set X of bounds and linear constraints, and the projection on it (notes, 1.2.2)."""

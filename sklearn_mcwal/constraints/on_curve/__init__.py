"""Constraints on the curve become rows: weighted sums of the model's values at chosen points."""

"""A model, its data and a loss become a sum of squares, whole or in blocks of rows."""

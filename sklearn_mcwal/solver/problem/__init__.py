"""What is solved: the residuals, the bounds and the constraint rows, from SciPy's forms."""

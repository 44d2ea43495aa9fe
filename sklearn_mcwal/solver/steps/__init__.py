"""The trust-region subproblem, and the ways to solve it (notes, 2.3)."""

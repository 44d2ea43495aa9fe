"""From data to a fit: input checks, weights, losses, row blocks and starts."""

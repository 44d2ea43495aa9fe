"""Functions that are smooth only in pieces: kinks, jumps, and the edges of their domain."""

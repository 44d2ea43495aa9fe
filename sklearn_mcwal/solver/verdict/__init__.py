"""Whether a point is a solution. These functions of a point change nothing."""

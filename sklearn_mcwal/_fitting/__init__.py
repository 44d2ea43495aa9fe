"""The problem that a fit poses, and one local fit of it."""

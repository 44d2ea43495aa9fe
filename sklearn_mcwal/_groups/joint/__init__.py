"""One fit of all groups, posed as an ordinary problem with a sparse Jacobian."""

"""A fast path for plain problems: the same step in every group, on arrays."""

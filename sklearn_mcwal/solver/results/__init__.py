"""What a solve reports: the solution and its message."""

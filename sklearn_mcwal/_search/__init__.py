"""Where to start: candidate starts, and the choice among the local fits from them."""

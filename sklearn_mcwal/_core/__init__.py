"""The description of a problem: its arguments, its parameters and its data."""

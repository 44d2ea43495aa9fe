"""What every layer needs: linear algebra, checks on arguments, and the matching of names."""

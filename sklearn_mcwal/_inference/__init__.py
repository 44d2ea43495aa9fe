"""How sure a fit is: its covariance, intervals, profiles and summary."""

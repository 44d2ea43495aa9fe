"""An epidemic from daily counts: the boys in bed with influenza at an English boarding school.

The counts are read from a figure in the British Medical Journal, 4 March 1978, page 587.
"""

import matplotlib.pyplot as plt
import pandas as pd

from sklearn_mcwal import ConstrainedLeastSquaresRegressor, FitDisplay, models

day = pd.Series(range(1, 15), name="day")
in_bed = pd.Series([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4], name="in bed")

outbreak = models.ODE(
    {"S": "-beta*S*I/763", "I": "beta*S*I/763 - gamma*I"}, {"S": 762, "I": 1}, observe="I"
)
fit = ConstrainedLeastSquaresRegressor(outbreak, noise="poisson").fit(day, in_bed)
print(fit.summary())
print("R0 = {:.2f} ± {:.2f}".format(*fit.derived("beta/gamma")))
print(f"Never infected: {fit.predict_states([60])['S'][0]:.0f}")

FitDisplay.from_estimator(fit, day, in_bed)
plt.show()

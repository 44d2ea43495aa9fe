"""A parent compound and its metabolite, under a mass balance. The data are simulated."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_mcwal import ConstrainedLeastSquaresRegressor, FitDisplay, models

day = pd.Series(np.repeat([0, 1, 3, 7, 14, 21, 35, 60, 90], 2), name="day")
parent = 100 * np.exp(-0.1 * day)
truth = pd.DataFrame({"parent": parent, "metabolite": 1.2 * (100 * np.exp(-0.02 * day) - parent)})
measured = truth + np.random.default_rng(1).normal(0, 3, truth.shape)

scheme = models.ODE(
    {"parent": "-k*parent", "metabolite": "k_formed*parent - k_lost*metabolite"}, {"parent": "P0"}
)
fit = ConstrainedLeastSquaresRegressor(scheme, "k_formed <= k").fit(day, measured)
print(fit.summary())
print("Share that becomes the metabolite: {:.2f} ± {:.2f}".format(*fit.derived("k_formed/k")))

FitDisplay.from_estimator(fit, day, measured)
plt.show()

"""Two peaks with a known ratio of heights, on an unknown baseline. The data are simulated."""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_mcwal import ConstrainedLeastSquaresRegressor, FitDisplay

x = np.linspace(0, 10, 400)
peaks = 2 * np.exp(-(((x - 4) / 0.2) ** 2)) + np.exp(-(((x - 4.6) / 0.2) ** 2))
signal = np.random.default_rng(0).normal(peaks + 1 + np.sin(x / 1.7) + x / 4, 0.05)

model = "h*exp(-((x - c)/w)^2) + g*exp(-((x - d)/w)^2) + s(x, k=12)"
fit = ConstrainedLeastSquaresRegressor(model, ["h == 2*g", "w >= 0"], p0={"c": 4, "d": 4.5})
print(fit.fit(x, signal).summary())

FitDisplay.from_estimator(fit, x, signal, components=True)
plt.show()

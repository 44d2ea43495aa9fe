"""Twelve subjects after an oral dose, as one population. The data are R's Theoph (see data/)."""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from sklearn_mcwal import ConstrainedLeastSquaresRegressor, FitDisplay, models

data = pd.read_csv(Path(__file__).parent / "data" / "theophylline.csv")

body = models.ODE(
    {"gut": "-ka*gut", "blood": "ka*gut - ke*blood"}, {"gut": "dose"}, "blood/V", feature="time"
)
fit = ConstrainedLeastSquaresRegressor(
    body, "ka >= ke", by="subject", random=["log(ka)", "log(ke)", "log(V)"]
)
fit.fit(data, data["conc"])
print(fit.summary())
print("Typical half life: {:.1f} ± {:.1f} h".format(*fit.derived("log(2)/ke")))

FitDisplay.from_estimator(fit, data, data["conc"], panels=True)
plt.show()

"""A monotone additive model in a pipeline, tuned by GridSearchCV, on simulated rents."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from sklearn_mcwal import ConstrainedLeastSquaresRegressor, Decreasing, FitDisplay, Increasing
from sklearn_mcwal.models import Additive

rng = np.random.default_rng(0)
X = pd.DataFrame({"area": rng.uniform(25, 140, 300), "distance": rng.exponential(5, 300)})
X["district"] = rng.choice(["harbour", "old town", "suburb"], 300)
premium = X["district"].map({"harbour": 1.1, "old town": 1.25, "suburb": 0.9})
rent = rng.normal(40 * X["area"] ** 0.7 * (1 + np.exp(-X["distance"] / 3)) * premium, 90)
X.loc[::25, "distance"] = np.nan

fill = make_column_transformer(
    (SimpleImputer(), ["area", "distance"]),
    remainder="passthrough",
    verbose_feature_names_out=False,
).set_output(transform="pandas")
regressor = ConstrainedLeastSquaresRegressor(
    Additive(), [Increasing("area"), Decreasing("distance")]
)
grid = {"fit__model_fn__link": [None, "log"], "fit__model_fn__n_knots": [4, 12]}
search = GridSearchCV(Pipeline([("fill", fill), ("fit", regressor)]), grid).fit(X, rent)
print(search.best_params_, f"R² = {search.best_score_:.3f}")

FitDisplay.from_estimator(search, X, rent, panels=True)
plt.show()

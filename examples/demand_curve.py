"""Demand that falls with price in every store, scored on stores not yet seen. It is simulated."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold, KFold, cross_val_score

from sklearn_mcwal import ConstrainedLeastSquaresRegressor, FitDisplay

rng = np.random.default_rng(0)
store = np.arange(40).repeat(10)
X = pd.DataFrame({"store": store, "price": rng.uniform(1, 4, len(store)).round(1)})
size, elasticity = rng.lognormal(np.log(60), 0.3, 40), rng.normal(-1.0, 0.4, 40).clip(max=0)
sold = pd.Series(rng.poisson(size[store] * (X["price"] / 2) ** elasticity[store]), name="sold")

demand = ConstrainedLeastSquaresRegressor(
    "size*(price/2)^elasticity",
    "elasticity <= 0",
    by="store",
    random=["log(size)", "elasticity"],
    noise="poisson",
)
for what, folds, groups in [
    ("known stores", KFold(4, shuffle=True, random_state=0), None),
    ("new stores", GroupKFold(4), store),
]:
    print(f"R² for {what}: {cross_val_score(demand, X, sold, cv=folds, groups=groups).mean():.2f}")

print(demand.fit(X, sold).summary())
FitDisplay.from_estimator(demand, X, sold, kind=None, residuals=False, groups=range(6))
plt.show()

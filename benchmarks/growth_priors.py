"""The regression behind the prior means of the growth models, on the tuning countries."""

import numpy as np
import pandas as pd
from countries import LAST, groups
from sklearn.linear_model import HuberRegressor

from epibase._baselines.growth import PRIOR, history
from epibase._forecast.fitting import prepare
from epibase.cleaning import ROBUST

rows = []
for data in groups().values():
    past = history(prepare(data.until(LAST), ROBUST)[0], None)
    state, used = past.each_week.state, past.weight[:-1] > 0
    weight = np.exp(state.level) / state.mean[-1] / (state.volatility + 0.1)
    growth = np.diff(past.level, axis=0)
    rows.append((past.each_week.predictors()[:-1][used], growth[used], weight[:-1][used]))
x, y, weight = (np.concatenate(part) for part in zip(*rows, strict=True))
fit = HuberRegressor(fit_intercept=False, max_iter=2000).fit(x, y, weight)
table = pd.DataFrame(PRIOR, index=["prior mean", "prior sd"]).T
print(table.assign(regression=fit.coef_).round(3))

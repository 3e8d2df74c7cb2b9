"""The regressions behind the priors of `adaptive`, printed as its two tables."""

from collections import Counter

import numpy as np
from tuning import influenza, others

from epibase._baselines.adaptive.predictors import predictors_of, stacked
from epibase._baselines.adaptive.priors import HORIZONS
from epibase._baselines.course import course_of
from epibase._baselines.growth import cleaned_cases, history
from epibase._baselines.regression import huber, log_size
from epibase.cleaning import ROBUST

SHARES = {"COVID-19": 1.5, "German": 0.5, "European ILI": 0.3, "Ebola": 0.1}
SHARES |= dict.fromkeys(("admissions", "ILI+", "FluSurv-NET"), 0.35)

cases, described = [*influenza(), *others()], []
sets = Counter(case.family for case in cases)
for case in cases:
    cleaned = cleaned_cases(case.data, ROBUST)[0]
    course = course_of(case.data, cleaned)
    found = predictors_of(course, history(cleaned, None))
    weight = found.weight / found.weight.sum() * SHARES[case.family] / sets[case.family]
    described.append((found, course.outcomes, weight))

names = {"GROWTH": tuple(found.of_growth(1)), "SIZE": tuple(found.size)}
columns = {"GROWTH": [], "SIZE": []}
for ahead in HORIZONS:
    rows = []
    for found, outcomes, weight in described:
        y = outcomes[..., ahead - 1]
        x, v = stacked(found.of_growth(ahead), names["GROWTH"]), stacked(found.size, names["SIZE"])
        rows.append([part[np.isfinite(y) & (weight > 0)] for part in (x, v, y, weight)])
    x, v, y, weight = map(np.concatenate, zip(*rows, strict=True))
    unit, size_unit = (np.sqrt(np.average(a**2, axis=0, weights=weight)) for a in (x, v))
    growth = huber(x, y, weight, 0 * unit, 0.01 * weight.sum() * unit**2)
    size = np.r_[-1.2, 0 * size_unit[1:]]
    for _ in range(3):
        size = log_size(v, y - x @ growth, weight, size, 1e-6 * size_unit)
    columns["GROWTH"].append(growth)
    columns["SIZE"].append(size)
    if ahead == 2:
        units = {"GROWTH": unit, "SIZE": size_unit}
for table, rows in columns.items():
    print(f"{table} = {{")
    for name, *row in zip(names[table], units[table], *rows, strict=True):
        print(f'    "{name}": ({row[0]:.2g}, {", ".join(f"{x:.2f}" for x in row[1:])}),')
    print("}")

"""What every package needs: errors, limits, dates, files, priors, storage and tasks.

Other packages may use the names below, and nothing deeper.
"""

from epibase._core.arviz import import_arviz, to_arviz
from epibase._core.cluster import ClusterError
from epibase._core.dates import DAY, WEEK, DateLike, as_date
from epibase._core.delays import (
    LONGEST_DAYS,
    Lags,
    is_distribution,
    lag_weights,
    shared_between_steps,
)
from epibase._core.display import number, summary_html, table_html
from epibase._core.errors import check_choice, check_range, some_of, suggest
from epibase._core.extras import require
from epibase._core.files import PathLike, atomic, csv_text
from epibase._core.limits import MAX_DRAWS, MAX_HORIZON_WEEKS, MAX_JOBS, MAX_SIMULATIONS
from epibase._core.priors import Prior, StandardPrior, as_prior, distribution_from_text
from epibase._core.remedies import all_for_python, for_flags, for_python
from epibase._core.settings import Settings
from epibase._core.store import Stored, fingerprint, load
from epibase._core.tasks import Progress, child_rng, child_seed, run_tasks

__all__ = [
    "DAY",
    "LONGEST_DAYS",
    "MAX_DRAWS",
    "MAX_HORIZON_WEEKS",
    "MAX_JOBS",
    "MAX_SIMULATIONS",
    "WEEK",
    "ClusterError",
    "DateLike",
    "Lags",
    "PathLike",
    "Prior",
    "Progress",
    "Settings",
    "StandardPrior",
    "Stored",
    "all_for_python",
    "as_date",
    "as_prior",
    "atomic",
    "check_choice",
    "check_range",
    "child_rng",
    "child_seed",
    "csv_text",
    "distribution_from_text",
    "fingerprint",
    "for_flags",
    "for_python",
    "import_arviz",
    "is_distribution",
    "lag_weights",
    "load",
    "number",
    "require",
    "run_tasks",
    "shared_between_steps",
    "some_of",
    "suggest",
    "summary_html",
    "table_html",
    "to_arviz",
]

"""The names under which earlier releases stored things, and today's. No line is ever removed."""

FORMER_CLASSES = {
    "epibase.Context": "epibase.FitContext",
    "epibase.Outlook": "epibase.GrowthOutlook",
    "hybrid.Constants": "hybrid.DiseaseConstants",
    "hybrid.Learned": "hybrid.BetaRegressions",
    "hybrid.Member": "hybrid.FitUnderConstants",
    "hybrid.Problem": "hybrid.TrainingSet",
    "hybrid.Relation": "hybrid.RegionRelation",
    "hybrid.Series": "hybrid.RegionSeries",
    "hybrid.Track": "hybrid.Inversion",
    "ilm_bayes.Law": "epibase.StandardPrior",
    **{
        f"ilm_bayes.{name}": f"epiinfer.{name}"
        for name in (
            *("Abc", "Classifier", "Neural", "NeuralPosterior", "Nuts", "Pmcmc", "Svi"),
            *("Calibration", "Comparison", "Grid"),
        )
    },
}

FORMER_FIELDS = {
    "hybrid.FitUnderConstants": {"tracks": "inversions", "learned": "regressions"},
    "hybrid.FittedHybrid": {"_problem": "_training", "_members": "_fits"},
}
"""By today's class name."""

FORMER_VALUES = {
    "ilm_bayes.Calibration": {
        "_logarithmic": (
            *("alpha", "alpha0", "alpha1", "R0"),
            *("initial_infected", "dispersion", "import_rate"),
        )
    },
}
"""By former class name, what was implied then and is a field today."""

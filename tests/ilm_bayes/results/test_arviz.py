"""ArviZ's own functions on our fits. CI runs this under both of its generations."""

import warnings
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from scipy import stats

from epibase._core.arviz import import_arviz
from ilm_bayes import Nuts

matplotlib.use("agg")
arviz = import_arviz()
OLD = arviz.__version__.startswith("0.")


@pytest.fixture(scope="module")
def ragged(outbreak):
    """A reports daily with a gap, B by weeks, and C daily."""
    counts, spans = outbreak.counts.copy(), outbreak.spans.copy()
    counts[10:13, 0], spans[10:13, 0] = np.nan, 0
    counts[:, 1], spans[:, 1] = np.nan, 0
    counts[6:35:7, 1], spans[6:35:7, 1] = outbreak.counts[:35, 1].reshape(5, 7).sum(axis=1), 7
    return replace(outbreak, counts=counts, spans=spans)


@pytest.fixture(scope="module")
def thinned(towns, priors, ragged):
    return Nuts(towns, priors, chains=2, warmup=100, draws=150, thin=4).fit(ragged)


@pytest.fixture(autouse=True)
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        yield
    import matplotlib.pyplot

    matplotlib.pyplot.close("all")


def test_each_report_is_one_observation(thinned, ragged, tmp_path):
    thinned.to_netcdf(tmp_path / "posterior.nc")
    for data in (thinned.to_arviz(), arviz.from_netcdf(tmp_path / "posterior.nc")):
        observed, loo = data.observed_data["reports"], arviz.loo(data, pointwise=True)
        assert observed.dtype.kind == "i" and observed.sum() == np.nansum(ragged.counts)
        assert loo.n_data_points == observed.size == 37 + 5 + 40
        by_hand = np.log(np.exp(thinned.log_likelihood.astype(float)).mean(axis=(0, 1))).sum()
        assert by_hand - 30 < (loo.elpd_loo if OLD else loo.elpd) < by_hand
        # The days inside a weekly total hold none of it.
        weekly = data.posterior_predictive["cases"].sel(region="B")[..., :35].sum("date")
        assert float(weekly.mean()) == pytest.approx(np.nansum(ragged.counts[:, 1]), rel=0.1)
        assert data.prior_predictive["reports"].shape == (1, 1000, observed.size)
        assert data.log_likelihood["cases"].dims == ("chain", "draw", "date", "region")


def test_compare_prefers_the_fit_that_matches(thinned):
    worse = replace(thinned, log_likelihood=1.2 * thinned.log_likelihood)
    assert arviz.compare({"worse": worse.to_arviz(), "ours": thinned.to_arviz()}).index[0] == "ours"


@pytest.mark.parametrize("which", ["thinned", "nuts_fit"])
def test_the_predictive_plots_run(which, request):
    data = request.getfixturevalue(which).to_arviz()
    if OLD:
        for group in ("posterior", "prior"):
            axes = arviz.plot_ppc(
                data,
                group=group,
                num_pp_samples=5,
                var_names=None if group == "posterior" else "reports",
            )
            assert np.ravel(axes)[0].has_data()
        assert arviz.plot_loo_pit(data, y="reports").has_data()
    else:
        for drawn in (arviz.plot_ppc_dist(data, num_samples=5), arviz.plot_loo_pit(data)):
            assert drawn.viz["figure"].item().axes[0].has_data()


def test_thinning_does_not_inflate_bfmi(thinned):
    found = arviz.bfmi(thinned.to_arviz())
    bfmi = np.mean(found if OLD else found["energy"].to_numpy())
    at_draws = thinned.sample_stats["energy_at_draw"]
    assert bfmi < 1.3 < np.mean(np.diff(at_draws) ** 2) / at_draws.var()
    depth, steps = (thinned.sample_stats[name] for name in ("tree_depth", "n_steps"))
    assert ((2 ** (depth - 1) <= steps) & (steps < 2**depth)).all()


def test_the_log_prior_is_in_the_papers_units(nuts_fit):
    found, draws = nuts_fit.to_arviz().log_prior, nuts_fit.draws
    np.testing.assert_allclose(found["p_delay"], stats.beta(4, 8).logpdf(draws["p_delay"]))
    scale = np.exp(-14) * 20.0 ** draws["beta"]
    np.testing.assert_allclose(
        found["alpha1"], stats.lognorm(0.7, scale=scale).logpdf(draws["alpha1"])
    )


@pytest.mark.parametrize("kind", ["trace", "rank", "pair"])
def test_its_plots_of_chains_leave_no_figure_open(nuts_fit, kind):
    import matplotlib.pyplot

    for names in (None, ["beta", "R0"]):
        figure = nuts_fit.plot(kind, names)
        assert figure.axes and figure._repr_png_().startswith(b"\x89PNG")
    assert not matplotlib.pyplot.get_fignums()

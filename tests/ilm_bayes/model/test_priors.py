from dataclasses import replace

import numpyro.distributions as dist
import pytest

from epibase import InputError
from ilm_bayes import Priors


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"p_report": "LogNormal(0, 1)"}, "outside 0 to 1"),
        ({"gamma": "Uniform(5, 2)"}, "not a distribution"),
        ({"gamma": "Lognorm(1, 1)"}, "LogNormal"),
        ({"gamma": "seven"}, "write a number"),
        ({"beta": -1}, "beta is -1"),
    ],
)
def test_bad_priors_are_named(given, message):
    with pytest.raises(InputError, match=message):
        Priors(**given)


def test_a_normal_is_cut_and_a_discrete_prior_refused():
    assert Priors(p_delay=dist.Normal(0.3, 0.1)).p_delay.bounds == (0, 1)
    with pytest.raises(InputError, match="Poisson"):
        Priors(gamma=dist.Poisson(5.0))


def test_a_prior_that_the_model_would_ignore_is_refused(towns):
    walk = replace(towns, transmission="walk")
    with pytest.raises(InputError, match="no parameter 't_stop'"):
        Priors(t_stop=20).scaled_to(walk, 40)
    with pytest.raises(InputError, match="Did you mean 'walk_scale'"):
        Priors(walk_scal=0.1).scaled_to(walk, 40)
    with pytest.raises(InputError, match="walk_scale is -1"):
        Priors(walk_scale=-1).scaled_to(walk, 40)
    assert Priors.paper(walk_scale=0.1).scaled_to(walk, 40)["walk_scale"] == 0.1


def test_the_default_hazard_keeps_r0_whatever_the_period(towns):
    for gamma in (4, 16):
        priors = Priors(gamma=gamma).scaled_to(replace(towns, transmission="walk"), 40)
        assert priors.alpha0.quantile(0.5) * 50_000 * gamma == pytest.approx(2)

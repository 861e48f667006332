"""A mistake in a study file is explained in the file's own terms."""

import pytest

from emuinfer import InputError


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("[physics]\nviscocity = 1", r"'viscocity' under \[physics\].*Did you mean 'viscosity'"),
        ("[physcs]", "Did you mean 'physics'"),
        ("[physics]\nperiod = 1", r"belongs under \[inflow\]"),
        ("[physics]\ndensity = -1", "density.*greater than 0"),
        ('[physics]\ndensity = "1"', "valid number"),
        ("[physics]\ndensity = nan", "finite"),
        ('[physics]\nwall = "rot"', "'inverse-root', 'root' or"),
        ("[physics]\nprofile_order = 2", "needs friction"),
        ("[parameters.x]", "Did you mean 'xi'"),
        ("[parameters]\nf = 3", r"write \[parameters.f\]"),
        ("[parameters.f]\nbounds = [2e5, 1e5]", "lower first"),
        ('[parameters.f]\nbounds = [1, "a"]', "bounds under"),
        ("[parameters.f]\nprior_mean = 1e5", "both prior_mean and prior_sd"),
        ("[parameters.r1]\nbounds = [2.1, 2.4]", "can be solved"),
        ("[parameters.r1]\nfixed = 3", "at most 2"),
        ("[parameters.c]\nfixed = 0\nbounds = [0, 1]", "Keep one"),
        ("what", "not valid TOML"),
    ],
)
def test_a_bad_study_names_cause_and_remedy(load_edited_sample, extra, message):
    with pytest.raises(InputError, match=message):
        load_edited_sample(extra)

"""How a person's systemic resistance responds in a predicted state, before anything is known of it.

The baroreflex of a waking person has an open-loop gain G of about 1 to 3.5 (Burattini, Borgdorff
and Westerhof 2004, Physiol Meas 25:R1). It so takes back the share G/(1 + G) of a change in
pressure, which is a half to four fifths. Age, disease and anaesthesia weaken it.

Whatever brings a state about may also act on the vessels themselves, and they differ from day to
day. That is the scatter, whose size is a judgement: one in twenty is beyond a factor of 1.5.
"""

from emuinfer.study.keys.schema import ParameterTable

GAIN, SCATTER = "reflex_gain", "resistance_scatter"


def response_parameters() -> dict[str, ParameterTable]:
    """Return the two parameters, which a study's own tables of these names replace."""
    return {
        GAIN: ParameterTable(bounds=[0.0, 1.0], prior_mean=0.65, prior_sd=0.25),
        SCATTER: ParameterTable(
            bounds=[0.2, 5.0], prior="log-normal", prior_mean=0.0, prior_sd=0.2
        ),
    }

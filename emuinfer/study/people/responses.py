"""How a person's systemic resistance responds in a predicted state, before anything is known of it.

The baroreflex has an open-loop gain G of about 2 (Guyton and Hall, Textbook of Medical Physiology).
So it takes back the share G/(1 + G) of a change in pressure, which is two thirds. It differs much
among people, since age, disease and anaesthesia weaken it.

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

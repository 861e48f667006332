"""A lumped vessel: a compliance, and then a resistance and an inertance.

After Regazzoni et al. (2022), J Comput Phys 457:111083. Its volume is the stressed one, C p.

    compliance × dp/dt = q_in − q
    inertance × dq/dt = p − p_next − resistance × q
"""

from dataclasses import dataclass
from typing import ClassVar

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.lumped.element import VESSEL_LAW, Compartment, Element, Passage


@dataclass(frozen=True)
class LumpedVessel(Element):
    """All the arteries, or all the veins, of the body or of the lungs."""

    UNITS: ClassVar[dict[str, str]] = {
        "compliance": "ml/mmHg",
        "resistance": "mmHg s/ml",
        "inertance": "mmHg s²/ml",
    }

    compliance: float
    resistance: float
    inertance: float = 0.0

    @property
    def fault(self) -> str:
        if not (self.compliance > 0 and self.resistance > 0):
            return "a vessel's compliance and resistance must be positive"
        return "" if self.inertance >= 0 else "inertance must not be negative"

    def compartment(self, columns: int) -> Compartment:
        return Compartment(1 / self.compliance)

    def passage(self) -> Passage:
        return Passage(VESSEL_LAW, (self.resistance, self.inertance), self.inertance > 0)


def vessel_flow(
    numbers: Floats, driving: float, series: float, base_flow: float, implicit_time: float
) -> float:
    """Return the flow out of a vessel in a step, whose `numbers` are those of its passage.

    In the step, p − p_next = driving − series × q, and dq/dt = (q − base_flow)/implicit_time.
    """
    resistance, inertia = numbers[0], numbers[1] / implicit_time
    return (driving + inertia * base_flow) / (series + resistance + inertia)

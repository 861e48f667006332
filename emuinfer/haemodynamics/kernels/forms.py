"""Quantities that are linear in two unknowns, one at each end of a stretch of vessel."""

from typing import NamedTuple

from emuinfer.haemodynamics.kernels.mesh import Forms
from emuinfer.machinery.compiled import inner


class Form(NamedTuple):
    """`near` times the one unknown, plus `far` times the other, plus the `rest`."""

    near: float
    far: float
    rest: float


@inner
def evaluate(form: Form, near: float, far: float) -> float:
    return form.rest + form.near * near + form.far * far


@inner
def substitute(form: Form, near: Form, far: Form) -> Form:
    """Return it in terms of two other unknowns, given its own in terms of those."""
    return Form(
        form.near * near.near + form.far * far.near,
        form.near * near.far + form.far * far.far,
        evaluate(form, near.rest, far.rest),
    )


@inner
def invert(first: Form, second: Form) -> tuple[Form, Form]:
    """Return the two unknowns in terms of the values of two forms."""
    scale = 1.0 / (first.near * second.far - first.far * second.near)
    a, b = scale * second.far, 0.0 - scale * first.far
    c, d = 0.0 - scale * second.near, scale * first.near
    return (
        Form(a, b, 0.0 - a * first.rest - b * second.rest),
        Form(c, d, 0.0 - c * first.rest - d * second.rest),
    )


@inner
def load(forms: Forms, i: int) -> Form:
    return Form(forms.near[i], forms.far[i], forms.rest[i])


@inner
def store(forms: Forms, i: int, form: Form) -> None:
    forms.near[i], forms.far[i], forms.rest[i] = form.near, form.far, form.rest

"""The HTML of the report and of a notebook's cell. Every value is escaped."""

from typing import Any


def render(template: str, **values: Any) -> str:
    """Fill in one of this folder's templates."""
    import jinja2

    loader = jinja2.PackageLoader(__name__, ".")
    return jinja2.Environment(loader=loader, autoescape=True).get_template(template).render(values)

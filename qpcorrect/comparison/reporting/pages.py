"""Fill in the templates of the HTML pages."""

from typing import Any

import jinja2


def render(template: str, **values: Any) -> str:
    """The page from a template in this folder. All text in `values` is escaped."""
    loader = jinja2.PackageLoader(__package__, ".")
    return jinja2.Environment(loader=loader, autoescape=True).get_template(template).render(values)

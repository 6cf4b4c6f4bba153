"""What every page shares: the templates, and pictures that travel inside the page."""

import base64
from importlib import metadata
from typing import Any

from jaxinspect.report._figure import Drawing, picture
from jaxinspect.support import VERSION

# In inches, so that type is of one size in a picture across the page and in one of a pair.
WIDE, HALF = (9.0, 3.2), (4.5, 3.3)


def render(template: str, **values: Any) -> str:
    """A page from one of the templates. Every value is escaped."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxinspect.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    versions = f"jaxinspect {VERSION} and jax {metadata.version('jax')}"
    return environment.get_template(template).render(versions=versions, **values)


def image(drawing: Drawing, size: tuple[float, float] = WIDE) -> str:
    # As an image, not inline SVG, so that nothing in a label can reach the page.
    content = base64.b64encode(picture("svg", drawing, size=size))
    return f"data:image/svg+xml;base64,{content.decode()}"

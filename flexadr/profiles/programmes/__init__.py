"""Programme templates: what a kind of programme allows in its events, and what it pays."""

from flexadr.profiles.programmes.check import TemplateError, check_event
from flexadr.profiles.programmes.presets import PRESETS, template_named
from flexadr.profiles.programmes.template import Season, Template

__all__ = ["PRESETS", "Season", "Template", "TemplateError", "check_event", "template_named"]

"""Sphinx extension: switch off the parts of Jupyter Book that get in a reader's way."""

from typing import Any

from sphinx.application import Sphinx


def drop_thebe(app: Sphinx) -> None:
    """Thebe is always loaded, though no page uses it, and twice, which is an error."""
    for listeners in list(app.events.listeners.values()):
        for listener in list(listeners):
            if getattr(listener.handler, "__module__", "") == "sphinx_thebe":
                app.disconnect(listener.id)
    app.registry.css_files[:] = [
        file for file in app.registry.css_files if "thebe" not in file[0]
    ]


def drop_menu_tooltips(
    app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: object
) -> None:
    """A menu's items have words already, and on a phone a tooltip has no room beside them."""
    for group in context.get("header_buttons", []):
        for button in group.get("buttons", []):
            button.pop("tooltip", None)


def setup(app: Sphinx) -> dict[str, bool]:
    drop_thebe(app)
    app.connect("html-page-context", drop_menu_tooltips, priority=950)
    return {"parallel_read_safe": True}

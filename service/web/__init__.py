"""The pages at `/`. They hold no logic of their own: they call what the API calls, and draw what it answers."""

from flask import Flask

from service.web import analysing, browsing, rendering, sharing, signing_in


def install(app: Flask) -> None:
    for module in (rendering, signing_in, analysing, browsing, sharing):
        app.register_blueprint(module.blueprint)

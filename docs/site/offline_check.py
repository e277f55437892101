"""A Sphinx extension that warns of anything that the built pages would load from the network."""

import re
from html.parser import HTMLParser
from pathlib import Path

#: An address with a host, with or without its scheme.
_HOST = r"(?:[a-z][a-z0-9+.-]*:)?//[^\s\"'),]+"
_IN_ATTRIBUTE = re.compile(rf"(?:^|[\s,])({_HOST})", re.I)
_IN_STYLE = re.compile(rf"(?:url\(|@import)\s*[\"']?({_HOST})", re.I)
_LOADING_ATTRIBUTES = ("src", "srcset", "href", "xlink:href", "data", "poster")


class _Resources(HTMLParser):
    def __init__(self):
        super().__init__()
        self.remote = []

    def handle_starttag(self, tag, attrs):
        # A link loads nothing until the reader follows it.
        if tag == "a":
            return
        for name, value in attrs:
            if name in _LOADING_ATTRIBUTES:
                self.remote += _IN_ATTRIBUTE.findall(value or "")


def remote_resources(path):
    """Return the addresses on other hosts that a page or a style sheet loads."""
    text = path.read_text(encoding="utf-8")
    resources = _Resources()
    if path.suffix == ".html":
        resources.feed(text)
    return resources.remote + _IN_STYLE.findall(text)


def _check(app, error):
    # Imported here, so that the tests of `remote_resources` need no Sphinx.
    from sphinx.util.logging import getLogger

    site = Path(app.outdir)
    for path in [] if error else sorted([*site.rglob("*.html"), *site.rglob("*.css")]):
        for address in remote_resources(path):
            getLogger(__name__).warning("%s loads %s from the network", path, address)


def setup(app):
    app.connect("build-finished", _check)
    return {"parallel_read_safe": True}

"""Who may ask: only the browser that was given the printed address, and only from our pages.

A browser sends a cookie to every port of a host, so another local server could collect one. Our
links therefore start with a secret prefix, and the cookie is for that path alone. A request needs
both. A program that was given the token may send that instead, at the plain addresses.
"""

from __future__ import annotations

import base64
import hashlib
import hmac
import secrets
from collections.abc import Iterable
from urllib.parse import parse_qs
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from flask import Flask, Response, abort, request

UPLOAD_MB, MOST_FILES = 500, 2_000
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_DRAWING_POLICY = "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'; sandbox"
_PREFIX_START = "/at-"
_TO_PREFIX = (
    'const prefix = localStorage.getItem("prefix");'
    f'const path = location.pathname.replace(/^\\{_PREFIX_START}\\w+/, "");'
    "if (prefix && !location.pathname.startsWith(prefix))"
    " location.replace(prefix + path + location.search);"
)
_NO_TOKEN = "Open the address that hurex app printed, with its token. It is new at each start."
_HEADERS = {
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    # With no-referrer, a browser would give our own forms the origin "null".
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def _same(given: str | None, secret: str) -> bool:
    """Compares in constant time, so that timing tells nothing of the secret."""
    return hmac.compare_digest((given or "").encode("utf-8", "replace"), secret.encode())


def _under(prefix: str, token: str, inner: WSGIApplication) -> WSGIApplication:
    """Wraps the application `inner`, so that it also answers under the secret `prefix`.

    The prefix is taken off a request's path. It is put into the page's links (by SCRIPT_NAME) only
    if the request had the prefix or the `token`, so that no other request learns it.
    """

    def application(environ: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        path = environ.get("PATH_INFO", "")
        given = parse_qs(environ.get("QUERY_STRING", "")).get("token", [""])[0]
        if _same("/".join(path.split("/")[:2]), prefix):
            environ.update(SCRIPT_NAME=prefix, PATH_INFO=path[len(prefix) :] or "/")
        elif _same(given, token):
            environ.update(SCRIPT_NAME=prefix)
        return inner(environ, start)

    return application


def _way_in() -> Response:
    """A 403 page whose script leads a returning browser to the same path under the current prefix.

    It is for an address that was typed, or is from an earlier start. The script finds the prefix in
    the browser's localStorage, which no other port can read.
    """
    digest = base64.b64encode(hashlib.sha256(_TO_PREFIX.encode()).digest()).decode()
    page = f"<!DOCTYPE html><title>hurex</title><p>{_NO_TOKEN}<script>{_TO_PREFIX}</script>"
    policy = f"default-src 'none'; script-src 'sha256-{digest}'; frame-ancestors 'none'"
    return Response(page, 403, {"Content-Security-Policy": policy}, mimetype="text/html")


def protect(app: Flask, token: str, port: int) -> None:
    """Makes the app refuse every request that does not come from its user's browser or program.

    `token` is the secret in the printed address. Three more are made here: the links' `prefix`, the
    `session` that a browser's cookie holds, and the `form_secret` that every form must send.
    """
    hosts = {f"{name}:{port}".removesuffix(":80") for name in ("127.0.0.1", "localhost")}
    cookie, prefix = f"hurex-{port}", f"{_PREFIX_START}{secrets.token_hex(12)}"
    session, form_secret = secrets.token_urlsafe(32), secrets.token_urlsafe(32)
    app.wsgi_app = _under(prefix, token, app.wsgi_app)  # type: ignore[method-assign,assignment]
    app.config.update(MAX_CONTENT_LENGTH=UPLOAD_MB * 10**6, MAX_FORM_PARTS=MOST_FILES + 20)
    app.jinja_env.globals.update(form_secret=form_secret, upload_mb=UPLOAD_MB)

    @app.before_request
    def check() -> Response | None:
        """Refuses a request for another host, from another site, or without the secrets.

        Returns None to let the request through.
        """
        host = request.headers.get("Host", "").lower()
        if host not in hosts:
            abort(403, "hurex answers only at the address that it printed.")
        site = request.headers.get("Sec-Fetch-Site", "none")
        has_token = _same(request.args.get("token"), token)
        foreign = site not in ("none", "same-origin") and not has_token
        if foreign or request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            abort(403, "hurex takes no requests from other sites.")
        cookies, prefixed = request.cookies.getlist(cookie), request.script_root == prefix
        # A browser's cookie holds the session; a program's, at the plain addresses, the token.
        expected_cookie = session if prefixed else token
        if not (has_token or any(_same(each, expected_cookie) for each in cookies)):
            if request.method == "GET" and not prefixed:
                return _way_in()
            abort(403, _NO_TOKEN)
        if request.method not in ("GET", "HEAD") and not _same(
            request.form.get("secret"), form_secret
        ):
            abort(403, "This form is from an earlier start of the app. Reload its page.")
        return None

    @app.after_request
    def harden(response: Response) -> Response:
        """Adds the security headers, and gives the cookie to a browser that showed the token."""
        drawing = response.mimetype == "image/svg+xml"
        response.headers.update(_HEADERS)
        response.headers.setdefault(
            "Content-Security-Policy", _DRAWING_POLICY if drawing else _POLICY
        )
        if response.status_code != 403 and _same(request.args.get("token"), token):
            response.set_cookie(cookie, session, path=prefix, httponly=True, samesite="Strict")
        return response

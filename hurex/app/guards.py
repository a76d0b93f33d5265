"""Who may ask: only the browser that was given the printed address, and only from our pages."""

from __future__ import annotations

import hmac
import secrets

from flask import Flask, Response, abort, request

UPLOAD_MB, MOST_FILES = 500, 2_000
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_DRAWING_POLICY = "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'; sandbox"
_HEADERS = {
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    # With no-referrer, a browser would give our own forms the origin "null".
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def _same(given: str | None, secret: str) -> bool:
    return hmac.compare_digest((given or "").encode("utf-8", "replace"), secret.encode())


def protect(app: Flask, token: str, port: int) -> None:
    hosts = {f"{name}:{port}".removesuffix(":80") for name in ("127.0.0.1", "localhost")}
    # A browser sends a cookie to every port of a host, so it alone must not allow a change.
    cookie, form_secret = f"hurex-{port}", secrets.token_urlsafe(32)
    app.config.update(MAX_CONTENT_LENGTH=UPLOAD_MB * 10**6, MAX_FORM_PARTS=MOST_FILES + 20)
    app.jinja_env.globals.update(form_secret=form_secret, upload_mb=UPLOAD_MB)

    @app.before_request
    def check() -> None:
        host = request.headers.get("Host", "").lower()
        if host not in hosts:
            abort(403, "hurex answers only at the address that it printed.")
        site = request.headers.get("Sec-Fetch-Site", "none")
        invited = _same(request.args.get("token"), token)
        foreign = site not in ("none", "same-origin") and not invited
        if foreign or request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            abort(403, "hurex takes no requests from other sites.")
        if not (invited or _same(request.cookies.get(cookie), token)):
            abort(
                403,
                "Open the address that hurex app printed, with its token. It is new at each start.",
            )
        if request.method not in ("GET", "HEAD") and not _same(
            request.form.get("secret"), form_secret
        ):
            abort(403, "This form is from an earlier start of the app. Reload its page.")

    @app.after_request
    def harden(response: Response) -> Response:
        drawing = response.mimetype == "image/svg+xml"
        response.headers.update(_HEADERS)
        response.headers["Content-Security-Policy"] = _DRAWING_POLICY if drawing else _POLICY
        if response.status_code != 403 and _same(request.args.get("token"), token):
            response.set_cookie(cookie, token, httponly=True, samesite="Strict")
        return response

"""What every request must pass before its route sees it, and how a refusal is worded."""

import logging

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from controller.daemon.api import limits
from controller.daemon.api.access import Access, token_hint
from controller.daemon.api.limits import RateLimit
from controller.daemon.api.replies import Refusal, reply
from controller.daemon.overrides import TooFast
from twin.base.arguments import argument
from twin.base.errors import InputError, RunError, quoted
from twin.site.overrides import Clash

log = logging.getLogger(__name__)

SECURITY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Server": "dispatchd",
}


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(SECURITY_HEADERS)
    response.headers["Cache-Control"] = "no-cache" if _is_page(request) else "no-store"


def guard(access: Access) -> Middleware:
    requests = RateLimit(limits.REQUESTS_PER_SECOND, limits.REQUESTS_AT_ONCE)
    changes = RateLimit(limits.CHANGES_PER_SECOND, limits.CHANGES_AT_ONCE)

    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        has_token = access.accepts(request.headers.get("Authorization", ""))
        is_reading = request.method in ("GET", "HEAD")
        # Behind a proxy everybody has one address, and strangers must not use up the operator's share.
        _check_rate(requests if is_reading else changes, (request.remote, has_token))
        _check_sender(request, access)
        if not _is_page(request):
            if not has_token and not (is_reading and access.is_local):
                raise _unauthorized(request, access)
            if request.query.keys() - {"time"}:
                hint = "Only /explain takes one, 'time'. The token goes in the Authorization header."
                raise InputError("address", "it has an unknown parameter", hint)
        return await handler(request)

    return guarded


@web.middleware
async def worded_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except Refusal as refusal:
        return reply({"error": str(refusal)}, refusal.status, refusal.headers)
    except TooFast as error:
        return reply({"error": str(error)}, 429, {"Retry-After": "1"})
    except (Clash, RunError) as error:
        return reply({"error": str(error)}, 409)
    except InputError as error:
        return reply({"error": str(error)}, 400)
    except web.HTTPClientError as error:
        allowed = {"Allow": error.headers["Allow"]} if "Allow" in error.headers else None
        problem = f"{request.method} {quoted(request.path)}: {error.reason.lower()}. See /api/v1/openapi.json."
        return reply({"error": problem}, error.status, allowed)
    except Exception:  # a fault of ours must not pass unseen, and aiohttp's own log is off
        log.exception("a request to the API failed")
        return reply({"error": "daemon: an internal error. Its log has the cause, and control goes on."}, 500)


def _is_page(request: web.Request) -> bool:
    """The page's own files say nothing of the site, and a browser must load them before it can be given the token."""
    resource = request.match_info.route.resource
    return resource is not None and resource.name in ("page", "static")


def _check_rate(limit: RateLimit, client: object) -> None:
    if not limit.allows(client):
        problem = f"over {limit.per_second:g} of this kind come in a second"
        raise Refusal(429, "request", problem, "Wait, and send it again.", {"Retry-After": "1"})


def _check_sender(request: web.Request, access: Access) -> None:
    host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
    if not access.knows_host(host):
        hint = f"Use its address, or give the name to {argument('web_host')}."
        raise Refusal(403, "Host header", f"{quoted(host)} is not a name of this daemon", hint)
    if origin is not None and not access.knows_origin(origin, host):
        hint = f"Use the daemon's own page. Behind a proxy, give the proxy's name to {argument('web_host')}."
        raise Refusal(403, "Origin header", f"{quoted(origin)} is a foreign origin", hint)


def _unauthorized(request: web.Request, access: Access) -> Refusal:
    if access.token is None:
        problem, hint = "this daemon has no token, so nothing can be changed over HTTP", token_hint()
    else:
        problem = "the token is wrong" if "Authorization" in request.headers else "the token is missing"
        hint = f"Send 'Authorization: Bearer TOKEN', with the text of the daemon's {argument('token_file')}."
    return Refusal(401, "Authorization header", problem, hint, {"WWW-Authenticate": "Bearer"})

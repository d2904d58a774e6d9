"""The page's routes, and who may use them."""

import hmac
import ipaddress
import json
import socket
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import flask
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from p300flow.monitor.address import Address

HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
# Stated, because Python would ask Windows' registry, where scripts are often called plain text.
MEDIA_TYPES = {"js": "text/javascript", "css": "text/css", "html": "text/html", "/": "text/html"}


class _Metrics(NamedTuple):
    state: dict[str, Any]

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("p300flow_healthy", "Whether data is flowing.", value=self.state["healthy"])
        is_good = self.state["problem"] is None
        yield GaugeMetricFamily("p300flow_all_is_well", "Whether the run's health is good.", value=is_good)
        yield CounterMetricFamily("p300flow_trials", "Trials that have ended.", value=self.state["trials"])
        for family, name, meaning, key, factor in (
            (GaugeMetricFamily, "frames_per_second", "Frames handled.", "frames_per_second", 1),
            (GaugeMetricFamily, "delay_seconds", "A frame's wait and handling.", "delay_ms", 1e-3),
            (CounterMetricFamily, "gaps", "Gaps in the node's input.", "gaps", 1),
            (CounterMetricFamily, "restarts", "Restarts of the node.", "restarts", 1),
        ):
            metric = family(f"p300flow_node_{name}", meaning, labels=("node", "type", "host"))
            for node in self.state["nodes"]:
                if key in node:
                    metric.add_metric((node["name"], node["type"], node["host"]), node[key] * factor)
            yield metric
        counts = CounterMetricFamily("p300flow_node_events", "What a node has counted.", labels=("node", "what"))
        n_lost = self.state["frames_shed_from_recordings"]
        for node in self.state["nodes"]:
            for what, count in node.get("counts", {}).items():
                counts.add_metric((node["name"], what), count)
                n_lost += count * (what == "frames not recorded")
        yield counts
        yield CounterMetricFamily("p300flow_frames_not_recorded", "Frames that a recording lacks.", value=n_lost)


def create_app(
    state: Callable[[], dict[str, Any]],
    address: Address,
    token: str | None,
    views: Callable[[str | None, slice], dict[str, Any]] | None = None,
) -> flask.Flask:
    """views: gives the traces of an output and a range of channels, which only `/state` needs."""
    app, cookie = flask.Flask(__name__), f"p300flow-{address.port}"

    @app.before_request
    def admit() -> None:
        request = flask.request
        if not _is_own_name(urlsplit(f"//{request.host}").hostname or "", address):
            flask.abort(403, "This is not a name of the machine that serves the page.")
        if request.origin is not None and urlsplit(request.origin).netloc != request.host:
            flask.abort(403, "Other sites may not read this page.")
        bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
        offered = request.args.get("token") or bearer or request.cookies.get(cookie, "")
        if token and not hmac.compare_digest(offered.encode(), token.encode()):
            flask.abort(401, "Add ?token=... to the address.")

    @app.after_request
    def protect(response: flask.Response) -> flask.Response:
        response.headers.update(HEADERS)
        if flask.request.endpoint in ("static", "page") and response.status_code == 200:
            response.mimetype = MEDIA_TYPES[flask.request.path.rpartition(".")[2]]
        return response

    @app.get("/")
    def page() -> flask.Response:
        response = app.send_static_file("index.html")
        if token:
            response.set_cookie(cookie, token, httponly=True, samesite="Strict")
        return response

    @app.get("/state")
    def current_state() -> flask.Response:
        query = flask.request.args
        first, count = (max(0, query.get(key, 0, type=int)) for key in ("first", "count"))
        wanted = slice(first, first + count if count else None)
        now = state() | (views(query.get("output") or None, wanted) if views else {})
        # Flask would sort the keys, and settings read best in their node's own order.
        return flask.Response(json.dumps(now, separators=(",", ":")), mimetype="application/json")

    @app.get("/healthz")
    def health() -> flask.Response:
        now = state()
        # The status says only whether data flows, since a restart would mend no loose electrode.
        lines = ["ok"] * now["healthy"] + [now["problem"]] * bool(now["problem"])
        return flask.Response("\n".join([*lines, ""]), 200 if now["healthy"] else 503, mimetype="text/plain")

    @app.get("/metrics")
    def metrics() -> flask.Response:
        return flask.Response(generate_latest(_Metrics(state())), content_type=CONTENT_TYPE_LATEST)

    return app


def _is_own_name(name: str, address: Address) -> bool:
    """A foreign name that resolves to this machine is how a web site would get at the page."""
    try:
        return ipaddress.ip_address(name).is_loopback or not address.is_loopback
    except ValueError:
        machine = socket.gethostname().lower()
        return name == "localhost" or (
            not address.is_loopback and name in (address.host.lower(), machine, f"{machine}.local")
        )

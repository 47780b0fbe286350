import pytest
from aiohttp.test_utils import make_mocked_request
from pydantic import ValidationError

from cpstream.base.errors import UserError
from cpstream.config.http import Http
from cpstream.web.access import Access
from cpstream.web.replies import Refusal
from tests.web.calls import call
from tests.web.staged import Staged, serving

TOKEN = {"Authorization": "Bearer sesame"}
DATA = [
    "/metrics",
    *(f"/api/v1/{route}" for route in ("status", "channels", "alarms", "incidents", "events")),
    "/api/v1/channel?name=a",
]


def try_to_acknowledge(headers, **settings):
    """The reply's status, having checked that the alarm moved only if it was 200."""
    backend = Staged(["a"])
    alarm = backend.alarm("a")
    with serving(backend, **settings) as address:
        sent = {name: text.replace("SELF", address) for name, text in headers.items()}
        status = call(address, f"/api/v1/alarms/{alarm}/ack", "POST", headers=sent).status
    assert backend.book.active[alarm].acknowledged == (status == 200)
    return status


@pytest.mark.parametrize(
    "headers",
    [
        {},
        {"Host": "localhost:9464"},
        {"Host": "[::1]:9464"},
        {"Origin": "http://SELF"},
        {"Origin": "http://SELF", "Sec-Fetch-Site": "same-origin"},
    ],
)
def test_curl_and_the_page_itself_can_act_on_loopback(headers):
    assert try_to_acknowledge(headers) == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"Host": "other.example", "Origin": "http://other.example"},
        {"Host": "127.0.0.1.other.example", "Sec-Fetch-Site": "same-origin"},
        {"X-Forwarded-For": "192.0.2.1"},
    ],
)
def test_another_origin_a_rebound_name_or_a_proxied_client_cannot_act(headers):
    assert try_to_acknowledge(headers) == 403


def test_a_rebound_name_cannot_read_but_a_listed_proxy_can():
    with serving(Staged(["a"]), proxy_hosts=["Alarms.example"]) as address:
        for path in ["/", *DATA]:
            refused = call(address, path, headers={"Host": "other.example"})
            assert (refused.status, "proxy_hosts" in refused.json["error"]) == (403, True)
            assert call(address, path, headers={"Host": "alarms.example:8443"}).status == 200


def test_through_a_listed_proxy_acting_needs_a_token():
    host, listed = {"Host": "alarms.example"}, ["alarms.example"]
    assert try_to_acknowledge(host, proxy_hosts=listed) == 403
    assert try_to_acknowledge(host | TOKEN, proxy_hosts=listed, token="sesame") == 200


@pytest.mark.parametrize(
    ("header", "status"),
    [
        ("Bearer sesame", 200),
        ("bearer sesame", 200),
        ("Bearer sesam", 401),
        ("Bearer s\xe9same", 401),
        ("Bearer", 401),
        ("sesame", 401),
        ("", 401),
    ],
)
def test_a_configured_token_is_needed_even_on_loopback(header, status):
    assert try_to_acknowledge({"Authorization": header}, token="sesame") == status


@pytest.mark.parametrize("bound", [["0.0.0.0"], ["::"], ["127.0.0.1", "192.0.2.1"]])
def test_bound_beyond_loopback_anyone_reads_and_only_the_token_changes(bound):
    def request(host, **headers):
        return make_mocked_request("POST", "/", headers={"Host": host, **headers})

    tokenless = Access(Http(), bound)
    tokenless.admit_host(request("any.example"))
    tokenless.admit_read(request("any.example"))
    assert tokenless.changes(request("localhost")) == "refused"
    with pytest.raises(Refusal, match="CPSTREAM_HTTP__TOKEN"):
        tokenless.admit_change(request("localhost", **TOKEN))

    guarded = Access(Http(token="sesame"), bound)
    guarded.admit_change(request("any.example", **TOKEN))
    with pytest.raises(Refusal, match="needs the token"):
        guarded.admit_change(request("localhost"))


def test_every_route_that_changes_something_needs_the_token():
    backend = Staged(["a"])
    paths = [
        "maintenance",
        "maintenance/1/end",
        f"alarms/{backend.alarm('a')}/dismiss",
        "alarms/1/undismiss",
    ]
    with serving(backend, token="sesame") as address:
        for path in paths:
            assert (
                call(address, f"/api/v1/{path}", "POST", {"match": "#", "duration": "1h"}).status
                == 401
            )
    assert (backend.windows, len(backend.book.active)) == ({}, 1)


def test_protected_reads_leave_only_the_probes_and_the_bare_page_open():
    with serving(Staged(["a"]), token="sesame", protect_reads=True) as address:
        for path in DATA:
            assert call(address, path).status == call(address, path, "HEAD").status == 401
            assert call(address, path, headers=TOKEN).status == 200
        for path in ("/healthz", "/readyz", "/", "/page/main.js"):
            assert call(address, path).status == 200


def test_no_reply_can_be_framed_or_read_by_another_origin():
    with serving(Staged()) as address:
        for path in ("/", "/api/v1/alarms", "/missing"):
            headers = call(address, path, headers={"Origin": "http://other.example"}).headers
            assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]
            assert "default-src 'none'" in headers["Content-Security-Policy"]
            assert "Access-Control-Allow-Origin" not in headers


def test_a_port_in_use_is_named():
    with (
        serving(Staged()) as address,
        pytest.raises(UserError, match=f"{address}: Address already in use"),
        serving(Staged(), address),
    ):
        pass


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"listen": "9464"}, "HOST:PORT"),
        ({"listen": ":9464"}, "HOST:PORT"),
        ({"listen": "localhost:65536"}, "HOST:PORT"),
        ({"listen": "http://localhost:9464"}, "HOST:PORT"),
        ({"token": ""}, "one or more"),
        ({"token": "two words"}, "no spaces"),
        ({"protect_reads": True}, "needs a token"),
        ({"proxy_hosts": ["https://alarms.example"]}, "leave out the scheme"),
    ],
)
def test_unusable_settings_are_refused(settings, advice):
    with pytest.raises(ValidationError, match=advice) as caught:
        Http(**settings)
    assert "two words" not in str(caught.value)

"""What the server refuses, and what it reads."""

import socket

import pytest

from hrir.capture import live_status as remote
from hrir.capture.control import Control
from hrir.capture.events import ignore
from hrir.store.journal import Journal
from hrir.watch.app import make_app
from tests.support import campaigns
from tests.support.watching import running, until

RING = {"azimuth_deg": list(range(0, 360, 10))}


def pause_after(count, path, control):
    until(lambda: (status := remote.read_status(path)) and status.saved >= count)
    control.pause()
    return until(lambda: (s := remote.read_status(path)) and s.state == "paused" and s)


@pytest.fixture(scope="module")
def paused(tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "a.h5"
    with running(campaigns.plan(grid=RING), path) as control:
        yield path, pause_after(2, path, control).run


@pytest.fixture
def sent(monkeypatch):
    requests = []
    monkeypatch.setattr(remote, "request", lambda *given: requests.append(given[2:]))
    return requests


def client_for(path):
    return make_app(path, "secret", {"localhost"}).test_client()


@pytest.mark.parametrize("query", ["", "token=", "token=secre", "token=secrets", "token=é"])
def test_every_route_needs_the_token(paused, sent, query):
    client = client_for(paused[0])
    steering = "pause", "resume", "stop", "again/0", "answer/1"
    for route in ("", "state", "picture", "response/0", *steering):
        for call in (client.get, client.post):
            assert call(f"/{route}?{query}&run={paused[1]}").status_code == 403
    assert sent == []


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({}, 202),
        ({"Host": "127.0.0.1:81", "Origin": "http://127.0.0.1:81"}, 202),
        ({"Host": "[::1]:81", "Sec-Fetch-Site": "same-origin"}, 202),
        ({"Host": "127.0.0.1:81", "Origin": "http://127.0.0.1:82"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Host": "other.invalid", "Origin": "http://other.invalid"}, 403),
        ({"Host": "127.0.0.1.other.invalid"}, 403),
    ],
)
def test_only_the_page_itself_steers(paused, sent, headers, code):
    reply = client_for(paused[0]).post(f"/stop?token=secret&run={paused[1]}", headers=headers)
    assert (reply.status_code, len(sent)) == (code, code == 202)


def test_only_a_measured_position_of_this_run_is_repeated(paused, sent):
    client, query = client_for(paused[0]), f"token=secret&run={paused[1]}"
    states = client.get(f"/picture?{query}").json["map"]["states"]
    good = states.index("good")
    for position in (states.index("missing"), 36, -1, "1.5", "a.h5"):
        assert client.post(f"/again/{position}?{query}").status_code in (404, 409)
    assert client.post(f"/again/{good}?token=secret&run=earlier").status_code == 409
    assert client.get(f"/stop?{query}").status_code == 405
    assert client.post(f"/again/{good}?{query}").status_code == 202
    assert sent == [("again", good)]


def test_only_the_open_prompt_of_this_run_is_answered(tmp_path, sent):
    path, control = tmp_path / "a.h5", Control()
    client = client_for(path)

    def tap():
        status = until(lambda: (s := remote.read_status(path)) and s.prompt and s)
        route = f"/answer/{status.prompt['number']}?token=secret&run={status.run}"
        assert client.post(route, headers={"Origin": "null"}).status_code == 403
        assert client.post(route + "0").status_code == 409
        assert client.post(route.replace("?", "0?")).status_code == 409
        return client.post(route).status_code == 202 or pytest.fail("The answer was refused.")

    with remote.watchable(path, campaigns.plan(), control, ignore):
        control.wait_for_answer("Turn it.", tap)
    assert sent == [("answer", 1)]


@pytest.mark.slow
def test_an_update_reads_only_the_new_takes(tmp_path, monkeypatch):
    path, read, part = tmp_path / "a.h5", [], Journal.part
    client = client_for(path)
    with running(campaigns.plan(grid=RING), path) as control:
        old = pause_after(3, path, control).saved
        client.get("/picture?token=secret")
        control.resume()
        new = pause_after(old + 1, path, control).saved
        monkeypatch.setattr(Journal, "part", lambda *a: read.append(a[1]) or part(*a))
        assert client.get("/picture?token=secret").json["counts"]["measured"] == new
        assert set(read) == set(range(old + 1, new + 1))


def test_a_damaged_file_is_named_and_cannot_be_steered(tmp_path):
    (tmp_path / "a.h5").write_text("no")
    client = client_for(tmp_path / "a.h5")
    assert "not a readable" in client.get("/picture?token=secret").json["verdict"]["problems"][0]
    assert client.post("/stop?token=secret").status_code == 409


def test_bad_arguments_get_one_message(hrir, tmp_path):
    campaigns.write(tmp_path)
    assert "hrir measure" in hrir("watch", "campaign.toml", code=2).err
    assert "does not exist" in hrir("watch", "nowhere/a.h5", code=2).err
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "free --port" in hrir("watch", "a.h5", "--port", taken.getsockname()[1], code=2).err

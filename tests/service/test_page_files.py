"""The page's files, with no browser."""

import re

from tests.support.processes import problem


def test_the_page_has_a_strict_policy_and_the_api_keeps_its_own_page(service, client):
    policy = dict(part.split(" ", 1) for part in client.get("/").headers["content-security-policy"].split("; "))
    assert {policy[name] for name in ("default-src", "frame-ancestors", "base-uri", "form-action")} == {"'none'"}
    assert {policy[name] for name in ("script-src", "style-src", "connect-src")} == {"'self'"}
    assert "swagger" in client.get("/docs").text
    assert f"Open the page at {service.url}/\n" in service.output()


def test_a_browser_must_ask_whether_its_copy_still_holds(client):
    script = "/" + re.search(r'src="(.*\.js)"', client.get("/").text)[1]
    headers = client.get(script).headers
    assert headers["cache-control"] == "no-cache"
    assert headers["content-type"] == "text/javascript; charset=utf-8"
    statuses = [client.get(script, headers={"If-None-Match": tag}).status_code for tag in (headers["etag"], '"older"')]
    assert statuses == [304, 200]


def test_no_other_file_is_served(client):
    for name in ("__init__.py", "..%2Fapp.py", "absent.js"):
        problem(client.get(f"/page-files/{name}"), 404, "not_found")

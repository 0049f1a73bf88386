"""Debian's Firefox, driven through Marionette, since Playwright needs commands that only later versions have.

Marionette takes WebDriver's commands as JSON over a local socket, each after its length and a colon.
"""

import json
import socket
import subprocess
from contextlib import contextmanager

from tests.support.processes import environment, eventually, need

PATIENCE_SECONDS = 60
PREFERENCES = {
    "marionette.port": 0,
    # So it can reach nothing but a numeric address, such as the service's.
    "network.dns.disabled": True,
    "network.proxy.type": 0,
    "browser.download.folderList": 2,
    "browser.download.alwaysOpenPanel": False,
}


class Firefox:
    """One tab. An element is named by an XPath, and is waited for."""

    def __init__(self, connection):
        self._stream = connection.makefile("rwb")
        self._receive()  # its greeting
        self.send("NewSession", timeouts={"implicit": PATIENCE_SECONDS * 1000})

    def send(self, command, **parameters):
        message = json.dumps([0, 1, f"WebDriver:{command}", parameters]).encode()
        self._stream.write(b"%d:%b" % (len(message), message))
        self._stream.flush()
        _, _, error, answer = self._receive()
        assert error is None, f"{command} {parameters}: {error['message']}"
        return answer

    def _receive(self):
        length = b"".join(iter(lambda: self._stream.read(1).strip(b":"), b""))
        return json.loads(self._stream.read(int(length)))

    def find(self, xpath):
        [reference] = self.send("FindElement", using="xpath", value=xpath)["value"].values()
        return reference

    def click(self, xpath):
        reference = self.find(xpath)
        # At the edge of the window it could lie under a bar that stays in view.
        element = {"element-6066-11e4-a52e-4f735466cecf": reference}
        self.send("ExecuteScript", script="arguments[0].scrollIntoView({block: 'center'})", args=[element])
        self.send("ElementClick", id=reference)

    def type(self, xpath, text):
        """For a file input, `text` has one path to a line."""
        self.send("ElementSendKeys", id=self.find(xpath), text=text)

    def text(self, xpath):
        return self.send("GetElementText", id=self.find(xpath))["value"]


@contextmanager
def firefox(folder):
    """Its profile is made in `folder`, and its downloads are saved there."""
    profile = folder / "profile"
    profile.mkdir()
    preferences = PREFERENCES | {"browser.download.dir": str(folder)}
    lines = [f"user_pref({json.dumps(name)}, {json.dumps(value)});" for name, value in preferences.items()]
    (profile / "user.js").write_text("\n".join(lines))
    command = [need("firefox-esr"), "--headless", "--marionette", "--no-remote", "--profile", profile]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, env=environment(HOME=str(folder)), **quiet) as process:
        try:
            port_file = profile / "MarionetteActivePort"
            port = int(eventually(lambda: port_file.exists() and port_file.read_text()))
            with socket.create_connection(("127.0.0.1", port), timeout=2 * PATIENCE_SECONDS) as connection:
                yield Firefox(connection)
        finally:
            process.terminate()

"""A real Mosquitto on loopback, and a real subscriber."""

import json
import socket
import subprocess
import tempfile
import threading
import time
from pathlib import Path

from tests.support.needs import program


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_until(condition, timeout_s=60, every_s=0.02):
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "waited in vain"
        time.sleep(every_s)
    return result


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


class Mosquitto:
    """With a `login` or a `certificate`, `guarded_port` asks for them. `port` is always open."""

    def __init__(self, login=None, certificate=None, *, persistent=False):
        self._program = program("mosquitto")
        self._folder = tempfile.TemporaryDirectory()
        folder = Path(self._folder.name)
        folder.chmod(0o755)  # started as root, Mosquitto becomes another user
        self.port, self.guarded_port = free_port(), free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        lines = ["per_listener_settings true", "max_queued_messages 0"]
        if persistent:
            folder.chmod(0o777)
            lines += ["persistence true", f"persistence_location {folder}/", "autosave_interval 1"]
        lines += [f"listener {self.guarded_port} 127.0.0.1", f"allow_anonymous {str(not login).lower()}"]
        if login:
            subprocess.run(
                [program("mosquitto_passwd"), "-b", "-c", folder / "passwords", *login], check=True
            )
            lines.append(f"password_file {folder / 'passwords'}")
        if certificate:
            certificate.private_key_and_cert_chain_pem.write_to_path(folder / "server.pem")
            lines += [f"certfile {folder / 'server.pem'}", f"keyfile {folder / 'server.pem'}"]
        lines += [f"listener {self.port} 127.0.0.1", "allow_anonymous true"]
        self._config = folder / "mosquitto.conf"
        self._config.write_text("\n".join(lines) + "\n")
        for path in folder.iterdir():
            path.chmod(0o644)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._folder.cleanup()

    def start(self):
        self.process = subprocess.Popen([self._program, "-c", self._config], stderr=subprocess.DEVNULL)
        wait_until(self._listening)

    def stop(self):
        self.process.kill()
        self.process.wait()

    def _listening(self):
        assert self.process.poll() is None, "Mosquitto did not start"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def subscriber(self, *options):
        return Subscriber(self.port, options)

    def publish(self, topic, payload, *options):
        subprocess.run(_client("mosquitto_pub", self.port, "-t", topic, "-m", payload, *options), check=True)

    def retained(self, topic):
        """What a subscriber that joins now is told, or None."""
        command = _client("mosquitto_sub", self.port, "-t", topic, "--retained-only", "-C", "1", "-W", "1")
        payload = subprocess.run(command, capture_output=True, text=True).stdout
        return strict_json(payload) if payload else None


class Subscriber:
    """mosquitto_sub on every topic. It is subscribed by the time that `with` is entered."""

    def __init__(self, port, options=()):
        self._port, self._options, self._lines = port, options, []

    def __enter__(self):
        subprocess.run(_client("mosquitto_pub", self._port, "-t", "ready", "-m", "{}", "-r"), check=True)
        command = _client("mosquitto_sub", self._port, "-t", "#", "-F", "%t\\t%p", *self._options)
        self._process = subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8")
        self._reader = threading.Thread(target=self._read)
        self._reader.start()
        wait_until(lambda: self.on("ready"))
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._reader.join()
        self._process.communicate()

    def _read(self):
        for line in self._process.stdout:
            self._lines.append(line.split("\t", 1))

    def on(self, ending):
        """The payloads so far on the topics with this ending."""
        return [strict_json(payload) for topic, payload in list(self._lines) if topic.endswith(ending)]

    def newest(self, ending):
        payloads = (payload for topic, payload in reversed(list(self._lines)) if topic.endswith(ending))
        return strict_json(next(payloads, '{"seq": -1, "unix_time_s": 0}'))

    def wait_for_offline(self):
        wait_until(lambda: "offline" in [status["state"] for status in self.on("/status")])


def _client(name, port, *arguments):
    return [program(name), "-h", "127.0.0.1", "-p", str(port), "-q", "1", *arguments]

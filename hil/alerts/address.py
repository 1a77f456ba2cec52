"""The places that alerts go to. Their URLs hold secrets, so nothing here ever shows one."""

import logging
import os
import re
import time
import warnings
from contextlib import suppress
from typing import Any

from hil.config.alerts import AlertSettings
from hil.core.errors import InputError

_ANSWER_S = 20.0  # Apprise's own 4 s takes a slow service for a dead one
_MOST_CHARACTERS = 4000
_JOINT = 10  # characters, for a service that puts the title in the body
# As in Apprise, a comma within a URL, such as between recipients, does not end it.
_BETWEEN_URLS = re.compile(r",*\s[\s,]*|,+(?=\w+://)")


class Address:
    def __init__(self, number: int, service: Any) -> None:
        plugin = service[0]
        self._service, self._name = service, f"address {number} ({plugin.service_name})"
        is_mail = plugin.protocol == "mailto"  # which has one timeout for everything
        self._answer_s = plugin.socket_connect_timeout if is_mail else plugin.socket_read_timeout
        self._recipients = len(plugin)
        characters = min(plugin.body_maxlen, _MOST_CHARACTERS)
        self._title_room = min(characters // 4, plugin.title_maxlen or characters)
        self.room: int = characters - self._title_room - _JOINT
        """The longest body that it takes. Apprise would pass a longer one on, to be refused."""
        self.may_have_arrived = False
        """Whether the last message may have reached somebody even if it failed."""

    def __str__(self) -> str:
        return self._name

    def send(self, title: str, body: str) -> bool:
        """Blocks. Returns whether the service took it."""
        began_s, is_taken = time.monotonic(), False
        with suppress(Exception):  # whose message might hold the URL
            is_taken = bool(self._service.notify(body, title[: self._title_room], body_format="text"))
        # Apprise tells neither a timeout from a refusal, nor which of the recipients failed.
        self.may_have_arrived = self._recipients > 1 or time.monotonic() - began_s > 0.99 * self._answer_s
        return is_taken


def addresses_of(settings: AlertSettings) -> list[Address]:
    try:
        import apprise
    except ImportError as error:
        raise InputError("alerts need Apprise; run pip install 'swellbench[alerts]'") from error
    for name in ("apprise", "urllib3"):
        logging.getLogger(name).handlers, logging.getLogger(name).propagate = [logging.NullHandler()], False
    if not (urls := list(filter(None, _BETWEEN_URLS.split(os.environ.get(settings.url_env, ""))))):
        raise InputError(
            f"alerts: set the environment variable {settings.url_env} to one or more Apprise URLs"
        )
    addresses = []
    for number, url in enumerate(urls, 1):
        service = apprise.Apprise(asset=apprise.AppriseAsset(app_id="swellbench", async_mode=False))
        # Its plugins warn as they load, and an error might quote the URL.
        with warnings.catch_warnings(action="ignore"), suppress(Exception):
            service.add(url)
        if not service:
            raise InputError(
                f"alerts: URL {number} in {settings.url_env} is not one that Apprise knows; "
                "a webhook's begins with json:// or jsons://"
            )
        if not re.search("[?&;]rto=", url, re.IGNORECASE):
            service[0].socket_read_timeout = max(service[0].socket_read_timeout, _ANSWER_S)
        addresses.append(Address(number, service))
    return addresses

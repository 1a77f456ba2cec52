"""The places that alerts go to. Their URLs hold secrets, so nothing here ever shows one."""

import logging
import os
import warnings
from typing import Any

from hil.config.alerts import AlertSettings
from hil.core.errors import InputError


class Address:
    def __init__(self, number: int, service: Any) -> None:
        self._service, self._name = service, f"address {number} ({service[0].service_name})"

    def __str__(self) -> str:
        return self._name

    def send(self, title: str, body: str) -> bool:
        """Blocks. Returns whether the service took it."""
        try:
            return bool(self._service.notify(body, title, body_format="text"))
        except Exception:  # whose message might hold the URL
            return False


def addresses_of(settings: AlertSettings) -> list[Address]:
    try:
        import apprise
    except ImportError as error:
        raise InputError("alerts need Apprise; run pip install 'swellbench[alerts]'") from error
    for name in ("apprise", "urllib3"):
        logging.getLogger(name).handlers, logging.getLogger(name).propagate = [logging.NullHandler()], False
    if not (urls := os.environ.get(settings.url_env, "").split()):
        raise InputError(
            f"alerts: set the environment variable {settings.url_env} to one or more Apprise URLs"
        )
    addresses = []
    for number, url in enumerate(urls, 1):
        service = apprise.Apprise(asset=apprise.AppriseAsset(app_id="swellbench", async_mode=False))
        with warnings.catch_warnings(action="ignore"):  # from its plugins, as they load
            is_known = service.add(url)
        if not is_known:
            raise InputError(
                f"alerts: URL {number} in {settings.url_env} is not one that Apprise knows; "
                "a webhook's begins with json:// or jsons://"
            )
        addresses.append(Address(number, service))
    return addresses

"""The `dashboard` table, and the socket that it asks for."""

import socket
from contextlib import suppress
from typing import Annotated

from pydantic import Field

from drivers.settings import Settings
from hil.core.errors import InputError

_USUAL_PORT = 8050


class DashboardSettings(Settings):
    host: Annotated[str, Field(min_length=1)] = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] | None = None

    def listen(self) -> socket.socket:
        """With no port named, on the usual one or else a free one."""
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        try:
            if self.port is None:
                with suppress(OSError):
                    return socket.create_server((self.host, _USUAL_PORT), family=family)
            return socket.create_server((self.host, self.port or 0), family=family)
        except (OSError, TypeError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"the dashboard cannot listen: {reason}; give another host or port") from error


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = socket.gethostname() if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
    return f"http://{host}:{port}/"

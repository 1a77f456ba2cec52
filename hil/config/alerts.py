"""The `alerts` table."""

from typing import Annotated

from pydantic import Field, field_validator

from drivers.settings import Settings, hint_for
from hil.core.events import CODES

_USUAL_EVENTS = (
    *("trip", "trip_latched", "output_not_off", "sensor_lost", "sensor_frozen", "recording_failed"),
    *("protocol_ended", "control_failed", "observer_failed", "channel_failed"),
    *("plating_seen", "unexplained_swelling", "ran_unwatched", "cycler_taken", "capacity_doubted"),
)


class AlertSettings(Settings):
    url_env: Annotated[str, Field(pattern=r"^[A-Za-z_]\w*$")] = "SWELLBENCH_ALERT_URL"
    events: Annotated[list[str], Field(min_length=1)] = list(_USUAL_EVENTS)  # noqa: RUF012
    gather_s: Annotated[float, Field(ge=1, le=86400)] = 900.0

    @field_validator("events")
    @classmethod
    def _are_known(cls, events: list[str]) -> list[str]:
        for code in sorted(set(events) - set(CODES)):
            raise ValueError(f"no event is called {code[:40]!r}; {hint_for(code[:40], sorted(CODES))}")
        return events

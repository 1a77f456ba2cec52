"""Reads what arrives on a channel's command topic."""

import json

_WORDS = ("stop", "pause", "resume")
_LONGEST_BYTES = 200


def command_in(payload: bytes) -> str | None:
    """The bare word, or JSON such as {"command": "stop"}. None for anything else."""
    if len(payload) > _LONGEST_BYTES:
        return None
    try:
        content = json.loads(payload)
    except ValueError:
        content = payload.decode(errors="replace")
    if isinstance(content, dict) and len(content) == 1:
        content = content.get("command")
    word = content.strip().lower() if isinstance(content, str) else None
    return word if word in _WORDS else None

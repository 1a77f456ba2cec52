"""Fits events into as few messages as an address's limit on length allows."""

from dataclasses import dataclass, field

_MOST_MESSAGES = 5  # for events that come together; the last one counts the rest
_NOTE_ROOM = len("\nand 9999 more")

Key = tuple[str, str, str]  # the channel, the code and, of a sensor's event, the sensor


@dataclass
class Line:
    text: str
    is_error: bool
    count: int = 1

    def within(self, room: int) -> str:
        note = f" (the latest of {self.count})" * (self.count > 1)
        room -= len(note)
        return (self.text if len(self.text) <= room else f"{self.text[: room - 3]}...") + note


@dataclass(eq=False)
class Message:
    lines: dict[Key, Line] = field(default_factory=dict)
    due_s: float = 0.0
    failures: int = 0
    possible_copies: int = 0  # the failures that may have reached somebody

    @property
    def subject(self) -> str:
        return ", ".join(dict.fromkeys(code for _, code, _ in self.lines))

    def body(self, room: int) -> str:
        shown = _that_fit(list(self.lines.values()), room)
        rest = len(self.lines) - len(shown)
        return "\n".join(shown) + f"\nand {rest} more" * (rest > 0)


def messages_of(lines: dict[Key, Line], room: int) -> list[Message]:
    """Errors come first, so that no crowd of warnings pushes a trip out."""
    rest, messages = sorted(lines.items(), key=lambda item: not item[1].is_error), list[Message]()
    while rest:
        is_last = len(messages) == _MOST_MESSAGES - 1
        count = len(rest if is_last else _that_fit([line for _, line in rest], room))
        messages.append(Message(dict(rest[:count])))
        del rest[:count]
    return messages


def _that_fit(lines: list[Line], room: int) -> list[str]:
    room -= _NOTE_ROOM
    texts = [lines[0].within(room)]
    for line in lines[1:]:
        if len("\n".join([*texts, text := line.within(room)])) > room:
            break
        texts.append(text)
    return texts

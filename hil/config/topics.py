"""Keeps a user's names from changing the meaning of a topic."""

_LONGEST_NAME = 100


def check_level(name: str) -> str:
    if not (0 < len(name) <= _LONGEST_NAME and name.isprintable() and set(name).isdisjoint("/+#")):
        raise ValueError(
            f"a name in a topic needs 1 to {_LONGEST_NAME} printable characters, and no /, + or #"
        )
    return name


def check_prefix(prefix: str) -> str:
    if prefix.startswith("$"):
        raise ValueError("topics that start with $ belong to the broker")
    for level in prefix.split("/"):
        check_level(level)
    return prefix

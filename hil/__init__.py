"""The bench service. Its interface is the `swellbench` command, its config and its MQTT topics."""

__all__: list[str] = []

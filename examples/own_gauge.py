"""A driver for a gauge that swellbench does not know. With this folder on PYTHONPATH:

[channels.cell1.gauge]
driver = "own_gauge:AcmeGauge"
options = { port = "COM5" }
"""

from drivers import Gauge, InstrumentError, TextLink


class AcmeGauge(Gauge):
    """Answers `POS?` with a line such as `POS 1.2345`, in mm."""

    def __init__(self, port: str, baud: int = 9600) -> None:
        self._link = TextLink(port, baud=baud)

    async def identify(self) -> str:
        return await self._link.query("ID?\r\n")

    async def read(self) -> float:
        reply = await self._link.query("POS?\r\n")
        word, _, millimetres = reply.partition(" ")
        if word != "POS":
            raise InstrumentError(f"the gauge answers {reply!r}")
        return 1000 * float(millimetres)

    async def close(self) -> None:
        await self._link.close()

"""Temperatures as instruments report them, and the thermocouple that is part of a cycler."""

from abc import abstractmethod
from typing import ClassVar

from drivers.interfaces import Cycler, InstrumentError, Thermocouple
from drivers.links.settings import Ordinal
from drivers.settings import Settings


def celsius(value: float, unit: str) -> float:
    match unit.strip().lstrip("°").upper():
        case "C":
            return value
        case "F":
            return (value - 32) / 1.8
        case "K":
            return value - 273.15
    raise InstrumentError(f"its input reads in {unit[:20]!a}, which is no temperature; choose another input")


class CyclerWithInputs(Cycler):
    usual_input: ClassVar[int | str] = 1
    """Also shows whether inputs have numbers or names."""

    @abstractmethod
    async def read_input_c(self, which: int | str) -> float: ...


class AuxSettings(Settings):
    input: Ordinal | str | None = None


class Aux(Thermocouple):
    def __init__(self, settings: AuxSettings, cycler: Cycler) -> None:
        if not isinstance(cycler, CyclerWithInputs):
            raise ValueError("aux needs a cycler that has inputs: arbin, logfile, maccor or neware")
        self._cycler, self._input = cycler, settings.input or cycler.usual_input
        if not isinstance(self._input, type(cycler.usual_input)):
            raise ValueError(f"for this cycler, input should be like {cycler.usual_input!r}")
        self.sets_own_pace = cycler.sets_own_pace

    async def identify(self) -> str:
        return f"the cycler's input {self._input}"

    async def read(self) -> float:
        return await self._cycler.read_input_c(self._input)

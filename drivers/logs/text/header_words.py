"""What the words of a header say, where the header as a whole is not one that we list."""

import re
import unicodedata

_RESEMBLANCES = {
    "temperature_c": r"temp(?!late|orar|o\b)|温度|thermocouple|thermistor|°[cf]\b|\bdeg ?[cf]\b"
    r"|^(t (cell|surf|amb|chamber|batt?|env)|t (\d+ )?[ck]$|tc \d|ntc\b|rtd\b|pt 1000?\b)",
    "expansion_um": r"thick|expansion|displacement|swell|dilat|deflection|lvdt|strain|dicke|厚度|位移|膨胀"
    r"|\b(gauge|height|position|distance|weg|extension|dl)\b.*\b[uμm]m\b",
    "pressure_pa": r"pressure|\bpress\b|druck|stress|压力|压强|\b([kmh]pa|bar|psi)$",
    "force_n": r"force|\bload ?cell|kraft|\b(kn|kgf|lbf)$|\b(load|weight|f|clamp)\b.*\b(n|kg)$",
}
# A set-point, a rate, a statistic, or a part of the cell or of the instrument.
_NO_READING = re.compile(
    r"\b(set\w*|sp|target|limit|max\w*|min\w*|rate|delta|diff\w*|rise|dt|std|sd|error|model|predicted|initial"
    r"|zero|gain|offset|ref\w*|coefficient|circuit|board|pcb|mosfet|shunt|heatsink|cold|cjc|station|internal"
    r"|electrode|separator|collector|sei|particle|plating|plated|status|unit|units)\b"
)
_AMBIENT = re.compile(
    r"\b(amb\w*|env\w*|chamber|oven|room|air|climate|incubator|bath|coolant|umgebung\w*)\b|环境"
)
_CELL = re.compile(r"\b(cell|battery|batt?|surface|surf|skin|body|can|sample|zell\w*)\b|电池|电芯")


def words_of(header: str) -> str:
    """In lower case, with one space between them."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2})", " ", unicodedata.normalize("NFKC", header[:200]))
    text = re.sub(r"(?i)^t(?=cell|surf|amb|chamber|batt|env)", "t ", text)
    return " ".join(re.findall(r"°?[^\W\d_]+|\d+", text.casefold()))


def resemblance(header: str) -> str | None:
    """The quantity of a sensor on the cell that the header seems to name."""
    if header.startswith("metadata_"):  # which `export` adds
        return None
    words = words_of(header).replace("attempt", "")
    return next((quantity for quantity, signs in _RESEMBLANCES.items() if re.search(signs, words)), None)


def is_plain_reading(words: str) -> bool:
    return not _NO_READING.search(words)


def is_ambient(words: str) -> bool:
    return bool(_AMBIENT.search(words))


def is_of_the_cell(words: str) -> bool:
    return bool(_CELL.search(words))

"""The scripts and styles that both pages need."""

from pathlib import Path

from plotly.offline import get_plotlyjs


def shared_assets() -> dict[str, str]:
    """By file name, in the order in which they must load."""
    own = {n: Path(__file__).with_name(n).read_text("utf-8") for n in ("style.css", "lines.js", "charts.js")}
    return {"plotly.js": get_plotlyjs(), **own}

"""The options of `solve`."""

from dataclasses import dataclass
from typing import Any

from bfpa_ray.core.options import OptionGroup, option
from bfpa_ray.core.values import PATH_HINT, Number, flag, share, text, whole
from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError
from bfpa_ray.search.start import Start, parse_start


@dataclass(frozen=True, kw_only=True)
class SolveOptions(OptionGroup):
    """Where the search starts, and when it stops."""

    heading = "The search"

    time_limit: float | None = option(
        Number(0, above=True), "Stop after this many seconds. Several numbers of sites share them.", metavar="SECONDS"
    )
    gap: Any = option(
        share, "Stop once the gap is at most this, as in 0.5% or 0.005.", metavar="SHARE", hint="float | str"
    )
    start: Start | None = option(
        parse_start,
        "Start from this plan: an earlier answer, as its file or in Python as its Solution, or a list of sites.",
        metavar="FILE",
        hint="Any",
    )
    exact: bool = option(flag, "Go on until the optimum is proved, which may take very long.", False)
    checkpoint: Any = option(
        text,
        "Keep an exact proof in this folder or s3://BUCKET/PATH, so that it can resume.",
        metavar="DIR",
        hint=PATH_HINT,
        is_path=True,
    )
    seed: int = option(whole(0), "The number from which all random numbers follow.", 0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.checkpoint and not self.exact:
            raise InputError(f"{spell('checkpoint')} keeps a proof, so it needs {spell('exact', True)}.")


@dataclass(frozen=True, kw_only=True)
class AnswerFiles(OptionGroup):
    """The files that the answer goes to."""

    out: str | None = option(
        text, "Write the assignment as .csv, .parquet or .geojson.", metavar="FILE", hint=PATH_HINT, is_path=True
    )
    map: str | None = option(
        text, "Where to draw the map: .png, .pdf or .svg.", metavar="FILE", hint=PATH_HINT, is_path=True
    )
    plot: str | None = option(
        text, "Where to draw cost against several numbers of sites.", metavar="FILE", hint=PATH_HINT, is_path=True
    )

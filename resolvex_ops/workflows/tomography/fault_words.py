"""How the diagnosis puts each fault: its size, what looks the same, and the flag that models it."""

from typing import NamedTuple

from ...io.picks import Picks
from ...io.picks.quality import place_in_words

BENDING = "But try --rays bent first: straight rays that should bend look the same."
_NOUNS = {"sources": "shot", "receivers": "receiver"}


class FaultWords(NamedTuple):
    """In the units and coordinates of the ``picks``. A gather is named by one ``pick`` of it."""

    picks: Picks

    def intercept(self, time: float, depth: float) -> str:
        thickness = f"{_rounded(depth)} {self.picks.length_unit or 'm'}"
        rival = f" A slow layer under {thickness} thick looks the same." * (time > 0)
        return (
            f"The shortest offsets show a time shift: the picks look {self._late(time)}, which "
            f"makes the top of the model too {'slow' if time > 0 else 'fast'}. Solve for it with "
            f"--delays shift.{rival}"
        )

    def shift(self, time: float, anisotropy: float | None) -> str:
        opening = f"A time shift explains the picks clearly better: they look {self._late(time)}"
        remedy = "Solve for it with --delays shift."
        if anisotropy is None:
            return f"{opening}. {remedy}"
        # Where the two look alike, so does some ground, which hides a part of the shift.
        rival = f"Ground that is {_sideways(anisotropy)} looks the same, but is rare."
        return f"{opening}, or more. {remedy} {rival}"

    def anisotropy(self, anisotropy: float, time: float | None) -> str:
        words = (
            f"Anisotropy explains the picks clearly better: the ground looks "
            f"{_sideways(anisotropy)}, which can draw false lenses. Solve for it with "
            "--anisotropy. Thin layers look the same"
        )
        if time is None:
            return f"{words}."
        return f"{words}, and so does a clock that is {self._late(time)} (--delays shift)."

    def delays(self, end: str, size: float, flag: str) -> str:
        return (
            f"Delays by {_NOUNS[end]} explain the picks clearly better: they scatter by about "
            f"{self._time(size)}. Solve for them with {flag}."
        )

    def late_gather(self, end: str, pick: int, time: float, flag: str) -> str:
        return (
            f"One gather is off: the picks of {self._station(end, pick)} look {self._late(time)}. "
            f"Check its timing and its position, or solve for it with {flag}."
        )

    def scattered_gather(self, end: str, pick: int, size: float, is_robust: bool) -> str:
        remedy = "" if is_robust else ", or try --robust"
        return (
            f"One gather fits badly: the picks of {self._station(end, pick)} miss the model by "
            f"about {self._time(size)}. Check them and its position{remedy}."
        )

    def _station(self, end: str, pick: int) -> str:
        place = place_in_words(getattr(self.picks, end)[pick], self.picks.elevation)
        return f"the {_NOUNS[end]} at {place}"

    def _late(self, time: float) -> str:
        return f"{self._time(abs(time))} {'late' if time > 0 else 'early'}"

    def _time(self, time: float) -> str:
        unit = self.picks.time_unit or ""
        if unit == "s" and time < 0.1:
            return f"{_rounded(1000 * time)} ms ({_rounded(time)} s)"
        return f"{_rounded(time)} {unit}".strip()


def _sideways(anisotropy: float) -> str:
    return f"{abs(anisotropy):.0%} {'faster' if anisotropy > 0 else 'slower'} sideways than upright"


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"

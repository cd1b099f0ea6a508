"""The rounds of the `segments` rule, as the shared record counts them.

A stage begins with a round in which every actor moves, each within an equal share of the links. A demand that
is too large for such a share is *blocked*. An actor whose blocked demand would gain much then has a round to
itself. It holds no lock: if it is late or dead, the round ends without it, as any round does.
"""

from typing import NamedTuple

from agents.rule import Reading
from billboard.codec import Record, number

ANNEALING, STAGES = 130, 150
"""The potential grows sharper for so many stages. The agents then polish, and rest after the last stage."""
IDLE_STAGES = 2
"""A stage in which nobody can gain counts for so many."""
EVERYONE = 2**31


class Round(NamedTuple):
    number: int = 0
    stage: int = 0
    mover: int = EVERYONE
    gained: float = 0.0
    """What the stage has gained so far, as a share of the potential."""

    @staticmethod
    def read(shared: Record, revision: int, slots: int) -> "Round":
        """Return the first round unless the record is valid, and is of the problem as it is now."""
        count, stage, mover, gained = (
            number(shared, name, 0, most)
            for name, most in zip(Round._fields, (2**52, STAGES, EVERYONE, 1e300), strict=True)
        )
        if count is None or stage is None or mover is None or gained is None:
            return Round()
        valid = number(shared, "revision") == revision and (mover < slots or mover == EVERYONE)
        return Round(int(count), int(stage), int(mover), gained) if valid else Round()

    def lacks(self, slot: int, posting: Record) -> bool:
        """Whether the slot has yet to step. One whose entry was repaired always has, to tell the others."""
        last = number(posting, "round")
        return last is None or (last != self.number and self.mover in (slot, EVERYONE))

    def following(self, reading: Reading) -> "Round | None":
        """Return the next round, or None if the agents rest."""
        live = {slot: posting for slot, posting in reading.postings.items() if slot in reading.live}
        stepped = [each for each in live.values() if number(each, "round") == self.number]
        if any(number(each, "repaired") for each in stepped) and self.stage:
            return Round(self.number + 1)
        if self.stage == STAGES:
            return None
        gained = self.gained + sum(number(each, "gained", 0, 1e100) or 0.0 for each in stepped)
        blocked, mover = max(
            ((number(each, "blocked") or 0.0, slot) for slot, each in live.items()), default=(0, 0)
        )
        if blocked * len(live) > gained:
            return Round(self.number + 1, self.stage, mover, gained)
        return Round(self.number + 1, min(self.stage + (1 if gained else IDLE_STAGES), STAGES))

"""How agents move the sharpness λ, which lives on the board.

Soft prices are easy to balance but certify little; sharp ones are the reverse. So λ starts low, and grows
whenever the flows are balanced about as well as the present λ can certify.
"""

from typing import NamedTuple

from billboard.codec import Record, number

LOWEST = 6.0
HIGHEST = 200.0
"""Over the target gap. No sharper price is ever needed."""
GROWTH = 6.0
PATIENCE = 4.0
"""λ may grow once the summed excess is under this many times the error that λ itself causes."""
SINKING = 0.45
"""Nor may it while a round lowers the potential by this many parts in λ. A sweep that relieves a busy link
sees little excess after that. And two actors that must trade places on a link gain under one part in λ a
round, so sharper prices would shorten their steps just when they must be long."""
HOP_SHARE = 4.0
"""Over λ: the part of all cost that is the price of hops, which keeps traffic off needless detours."""
LOST, FAR_OFF, STRIKES, RETREAT = 0.25, 300.0, 3, 8.0
"""After STRIKES readings an actor in a row with an excess above LOST, or above FAR_OFF times the error, λ
is divided by RETREAT. Lowering it at the first such reading would cycle: one follows many a rise."""
HEADWAY, BRISK = 0.7, 0.003
"""Strikes are wiped out when the excess shrinks to HEADWAY, or a round lowers the potential by BRISK."""
MILD = 0.1
"""What a reading counts for that is only FAR_OFF: at a fine gap, several of those follow each rise."""
JUMP = 16.0
"""Descent alone cannot raise congestion by more than a few parts in λ; JUMP parts means a disturbance."""


class Sharpness(NamedTuple):
    """The shared record."""

    value: float = LOWEST
    balanced: float = LOWEST
    """The λ of the latest step, whose prices fit the flows better than those of a λ just raised."""
    congestion: float = 0.0
    """As it was after the latest step."""
    strikes: float = 0.0
    excess: float = 0.0
    """As it was when the strikes began."""

    @staticmethod
    def read(shared: Record, gap: float) -> "Sharpness":
        highest = max(HIGHEST / gap, LOWEST)
        value = min(number(shared, "value", LOWEST) or LOWEST, highest)
        return Sharpness(
            value,
            min(number(shared, "balanced", LOWEST) or value, highest),
            number(shared, "congestion") or 0.0,
            number(shared, "strikes", 0, STRIKES) or 0.0,
            number(shared, "excess") or 0.0,
        )

    def facing(self, congestion: float) -> "Sharpness":
        """Softened, if congestion has jumped, to where its old level is within sight of the prices."""
        rise = congestion - self.congestion
        if self.congestion > 0 and rise * self.value > JUMP * congestion:
            return Sharpness(max(LOWEST, JUMP * congestion / rise))
        return self

    def after(self, excess: float, fall: float, error: float, actors: int, gap: float) -> "Sharpness":
        """The next λ, once every live actor has measured its excess at this one."""
        if excess > min(LOST, FAR_OFF * error):
            if not self.strikes or excess < HEADWAY * self.excess or fall > BRISK:
                return self._replace(strikes=MILD / actors, excess=excess)
            strikes = self.strikes + (1.0 if excess > LOST else MILD) / actors
            if strikes < STRIKES:
                return self._replace(strikes=strikes)
            return self._replace(value=max(LOWEST, self.value / RETREAT), strikes=0.0)
        grow = (
            excess < PATIENCE * error and fall * self.value < SINKING and self.value * GROWTH <= HIGHEST / gap
        )
        return self._replace(value=self.value * GROWTH if grow else self.value, strikes=0.0)

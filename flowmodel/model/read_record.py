"""The record of how a problem was read."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from flowmodel.model.demands import ClassOf
from flowmodel.model.fields import Field
from flowmodel.model.origin import Listing
from flowmodel.model.paths import Paths


class ReadRecord(NamedTuple):
    """What errors, warnings and later matrices need of the reading. Agents need none of it."""

    notes: tuple[str, ...] = ()
    """Every assumption made while reading."""
    fields: tuple[Field, ...] = ()
    """What became of each column of the input."""
    options: Mapping[str, Any] = {}
    refusal: str = ""
    """Why the demands cannot be routed as one matrix, if they cannot. They can still be requests."""
    listing: Listing | None = None
    """The rows of the demands, unless they came as a matrix or were generated."""
    class_of: ClassOf | None = None
    """How the rows of the demands were sorted into classes, if they were."""
    spare_tunnels: Paths | None = None
    """The listed tunnels between nodes that have no demand, for a commodity that joins later."""
    delay_unit: str = ""
    """The unit of the links' delays, if they were read and state one."""

"""`tune` and `export`."""

from typing import Annotated, Any

from evenflow._options import TUNE_OPTIONS
from evenflow.cli.options import Flags, Inputs, Later, Output
from evenflow.cli.studies import finish_study, prepare_study


def tune(
    inputs: Inputs,
    options: Annotated[dict[str, Any], Flags(TUNE_OPTIONS, for_rules=False)],
    output: Output,
    later: Later = None,
) -> None:
    """Find the few policies or weights that lower the worst congestion most, in an order to push them."""
    from evenflow._plans import plan_changes

    prepare_study(None, output)
    finish_study(plan_changes(inputs.read_steps(later or ()), options), output)

"""Loading a user's function, calling it, and saying in the user's own terms what went wrong with it."""

import contextlib
import functools
import inspect
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import CodeType, FrameType, ModuleType
from typing import Any

import numpy as np

from agents.own.view import View
from flowmodel.arrays import Floats
from flowmodel.errors import InputError, cause, pluralize, printable, quote, suggestion

DEMAND_TOLERANCE = 1e-6
"""Returned flows may miss the demand, or be negative, by this share of it. They are then put right."""

Function = Callable[[View], Any]


class RuleError(InputError):
    """A user's function has failed. The message names the file and the line."""


class OwnRule:
    """A user's function, with the name that results give it."""

    def __init__(self, name: str, function: Function, source: bytes | None = None) -> None:
        """`source` is the text of the function's file, if evenflow has loaded that file."""
        self.name, self.function, self.from_file, self._source = name, function, source is not None, source

    def __reduce__(self) -> tuple[Any, ...]:
        if self._source is None:
            return OwnRule, (self.name, self.function)
        return _run_source, (self.name, self._source)

    def flows(self, view: View, commodity: Callable[[], str]) -> Floats:
        """Return the commodity's new flows, or raise RuleError. `commodity` names it for the message."""
        try:
            returned = self.function(view)
        except (RuleError, MemoryError):
            raise
        except BaseException as error:
            place = _place_of(error, _code_of(self.function)) or self.name
            raise RuleError(f"{place}: {_describe(error)}, for {commodity()}; correct the rule") from None
        try:
            return _validate_flows(returned, len(view.paths), view.demand)
        except ValueError as flaw:
            wanted = f"{pluralize(len(view.paths), 'flow')} of 0 or more, one per path, that add up to"
            raise RuleError(
                f"{self._place_of_return(view)}: the rule returned {flaw} for {commodity()};"
                f" return {wanted} view.demand ({view.demand:.10g})"
            ) from None

    def _place_of_return(self, view: View) -> str:
        """Call the function again, to see at which line it returns."""
        if (code := _code_of(self.function)) is None:
            return self.name
        lines, before = [code.co_firstlineno], sys.getprofile()

        def note(frame: FrameType, event: str, _: object) -> None:
            if event == "return" and frame.f_code is code:
                lines.append(frame.f_lineno)

        vars(view).pop("random", None)  # It then draws the same numbers.
        sys.setprofile(note)
        with contextlib.suppress(BaseException):
            self.function(view)
        sys.setprofile(before)
        return f"{printable(code.co_filename)} line {lines[-1]}"


def load_own_rule(given: str | Function) -> OwnRule:
    """Return the rule that a function, or a text of the form FILE.py:FUNCTION, stands for."""
    if not isinstance(given, str):
        code, function = _code_of(given), _innermost(given)
        where = "python" if code is None else Path(code.co_filename).name
        name = f"{where}:{getattr(function, '__name__', type(function).__name__)}"
        return _check_signature(OwnRule(name, given))
    file = given.rpartition(":")[0]
    try:
        return _run_source(given, Path(file).expanduser().read_bytes())
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        reason = cause(error) if isinstance(error, OSError) else error
        raise InputError(f"--rule {quote(given, 200)}: {reason}; write FILE.py:FUNCTION") from None


def _run_source(name: str, source: bytes) -> OwnRule:
    """Run a file as a module of its own. It can import the modules beside it."""
    file, _, wanted = name.rpartition(":")
    module = sys.modules[f"evenflow_rule_{id(source)}"] = ModuleType(f"evenflow_rule_{id(source)}")
    module.__file__ = file
    if (folder := str(Path(file).expanduser().absolute().parent)) not in sys.path:
        sys.path.append(folder)
    try:
        code = compile(source, file, "exec", dont_inherit=True)
    except (SyntaxError, ValueError) as error:
        line, flaw = getattr(error, "lineno", None) or 1, getattr(error, "msg", error)
        raise RuleError(f"{printable(file)} line {line}: {printable(str(flaw))}; correct the file") from None
    try:
        exec(code, vars(module))
    except (Exception, SystemExit) as error:
        raise RuleError(f"{_place_of(error, code)}: {_describe(error)}; correct the file") from None
    if not callable(function := vars(module).get(wanted)):
        own = [
            key for key, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__
        ]
        remedy = suggestion(wanted, own, f"name one of {', '.join(own)}" if own else "define it there")
        raise RuleError(f"{printable(file)} has no function {quote(wanted)}; {remedy}")
    return _check_signature(OwnRule(name, function, source))


def _check_signature(rule: OwnRule) -> OwnRule:
    try:
        inspect.signature(rule.function).bind(None)
    except TypeError:
        code = _code_of(rule.function)
        place = rule.name if code is None else f"{printable(code.co_filename)} line {code.co_firstlineno}"
        raise RuleError(f"{place}: the rule cannot be called with one argument; let it take a view") from None
    except ValueError:
        pass  # Compiled functions may have no signature.
    return rule


def _validate_flows(returned: Any, count: int, demand: float) -> Floats:
    """Return the flows as they will be committed, or raise a ValueError that describes them."""
    try:
        flows = np.asarray(returned)
    except Exception:
        flows = np.asarray(None)
    if flows.dtype.kind not in "fiub" or flows.ndim != 1:
        raise ValueError(quote(repr(returned)))
    if len(flows) != count:
        raise ValueError(pluralize(len(flows), "flow"))
    flows, slack = flows.astype(np.float64), DEMAND_TOLERANCE * demand
    if not (least := flows.min()) >= -slack:
        raise ValueError(f"a flow of {least:.10g}")
    if least < 0:
        flows = np.maximum(flows, 0.0)
    if not abs((total := flows.sum()) - demand) <= slack:
        raise ValueError(f"flows that add up to {total:.10g}")
    return flows if abs(total - demand) <= 1e-13 * demand else np.asarray(flows * (demand / total))


def _innermost(function: Any) -> Any:
    while isinstance(function := inspect.unwrap(function), functools.partial):
        function = function.func
    return function


def _code_of(function: Function) -> CodeType | None:
    inner = _innermost(function)
    return getattr(inner, "__code__", None) or getattr(type(inner).__call__, "__code__", None)


def _place_of(error: BaseException, code: CodeType | None) -> str | None:
    """Return the last line of the user's file that the error passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if code is not None and frame.filename == code.co_filename]
    return f"{printable(code.co_filename)} line {lines[-1]}" if code is not None and lines else None


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__} {quote(error, 200)}" if str(error) else type(error).__name__

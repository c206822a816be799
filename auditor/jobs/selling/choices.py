"""A refusal to edit a table, with the marks that it can carry instead."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass

from auditor.watermark.errors import WatermarkError


@dataclass(frozen=True)
class Choice:
    mark: str
    cost: str
    reach: str
    trace_rows: int | None  # the smallest leak traced among 1,000 buyers
    options: tuple[str, ...]  # of `dataset plan` and `dataset add`


class Refusal(WatermarkError):
    """A front that knows the command that was run sets `command` to its words, without the options of the plan."""

    def __init__(self, cause: str, choices: Sequence[Choice]) -> None:
        super().__init__(cause, choices)
        self.cause, self.choices = cause, tuple(choices)
        self.command: tuple[str, ...] = ("tabwitness", "dataset", "add", "NAME", "TABLE")

    def command_for(self, choice: Choice) -> str:
        return shlex.join([*self.command, *choice.options])

    def lines(self) -> list[str]:
        lines = [f"{self.cause}." + " It can carry these marks:" * bool(self.choices)]
        for choice in self.choices:
            lines += [
                f"  {choice.mark}. Cost: {choice.cost}. Reach: {choice.reach}.",
                f"    {self.command_for(choice)}",
            ]
        return lines

    def __str__(self) -> str:
        return "\n".join(self.lines())

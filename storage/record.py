"""What a loader decided about its input. Its warnings and a loaded graph's `repr` both come from here."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal, get_args

from evograph.algebra.errors import warn

Topic = Literal["format", "columns", "ids", "times", "properties", "left out"]


@dataclass(frozen=True)
class Decision:
    topic: Topic
    text: str
    # It may not be what the user meant, or it loses something.
    is_doubtful: bool = False


@dataclass(frozen=True)
class Remark:
    """What a reader left out of a file. `text` may name the `{count}` of such lines and the first `{line}`."""

    label: str
    text: str
    line: int = 0
    count: int = 1
    # False for what holds no rows, such as a comment or a README.
    warns: bool = True

    def __str__(self) -> str:
        return self.label + self.text.replace("{count}", f"{self.count:,}").replace("{line}", str(self.line))


@dataclass
class Record:
    decisions: list[Decision] = field(default_factory=list)

    def note(self, topic: Topic, text: str) -> None:
        self.decisions.append(Decision(topic, text))

    def doubt(self, topic: Topic, message: str) -> None:
        """Warns at once, since the warning may explain an error that follows."""
        self.decisions.append(Decision(topic, message, is_doubtful=True))
        warn(message)

    def report(self, remarks: Iterable[Remark]) -> None:
        """A warning for each file and kind, though a large file is read in blocks; and a note for each other kind."""
        merged: dict[tuple[str, str], Remark] = {}
        for each in remarks:
            key = each.text, each.label if each.warns else ""
            merged[key] = replace(merged[key], count=merged[key].count + each.count) if key in merged else each
        for each in sorted(merged.values(), key=lambda each: (each.label, each.line)):
            if each.warns:
                self.doubt("left out", str(each))
            else:
                self.note("left out", str(replace(each, label="")).removeprefix(": "))

    def summary(self) -> list[tuple[str, str]]:
        """A heading and a line for each topic, and then for each warning."""
        notes = {topic: list[str]() for topic in get_args(Topic)}
        for decision in self.decisions:
            notes[decision.topic] += [] if decision.is_doubtful else [decision.text]
        lines = [(topic, "; ".join(texts)) for topic, texts in notes.items() if texts]
        return lines + [("warning", decision.text) for decision in self.decisions if decision.is_doubtful]

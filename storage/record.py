"""What a loader decided about its input. Its warnings and a loaded graph's `repr` both come from here."""

from dataclasses import dataclass, field
from typing import Literal, get_args

from evograph.algebra.errors import warn

Topic = Literal["format", "columns", "ids", "times", "properties", "left out"]


@dataclass(frozen=True)
class Decision:
    topic: Topic
    text: str
    # It may not be what the user meant, or it loses something.
    is_doubtful: bool = False


@dataclass
class Record:
    decisions: list[Decision] = field(default_factory=list)

    def note(self, topic: Topic, text: str) -> None:
        self.decisions.append(Decision(topic, text))

    def doubt(self, topic: Topic, message: str) -> None:
        """Warns at once, since the warning may explain an error that follows."""
        self.decisions.append(Decision(topic, message, is_doubtful=True))
        warn(message)

    def has_warned_of(self, words: str) -> bool:
        return any(decision.is_doubtful and words in decision.text for decision in self.decisions)

    def summary(self) -> list[tuple[str, str]]:
        """A heading and a line for each topic, and then for each warning."""
        notes = {topic: list[str]() for topic in get_args(Topic)}
        for decision in self.decisions:
            notes[decision.topic] += [] if decision.is_doubtful else [decision.text]
        lines = [(topic, "; ".join(texts)) for topic, texts in notes.items() if texts]
        return lines + [("warning", decision.text) for decision in self.decisions if decision.is_doubtful]

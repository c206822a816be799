"""Match a suspect's columns and labels to a reference's. Nothing here sees a key or a file's name."""

from auditor.tables.match.matcher import Matcher
from auditor.tables.match.record import Matching, replay

__all__ = ["Matcher", "Matching", "replay"]

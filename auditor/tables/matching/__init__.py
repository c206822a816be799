"""Match a suspect's columns and labels to a reference's. Nothing here sees a key or a file's name."""

from auditor.tables.matching.matcher import Matcher
from auditor.tables.matching.record import Matching, replay

__all__ = ["Matcher", "Matching", "replay"]

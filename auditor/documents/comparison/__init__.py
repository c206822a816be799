"""What page one shows of the rows themselves. Each kind of mark that can be seen has a module here."""

from auditor.documents.comparison import decoys, edits, order
from auditor.documents.comparison.shown import Comparison, Material
from auditor.records import datasets
from auditor.records.findings import Finding
from auditor.records.holdings import observation_of
from auditor.records.matches import Match, fitting_deliveries
from auditor.records.vault import Records
from auditor.watermark.observation import Observation

_KINDS = (edits.compare, order.compare, decoys.compare)
_WORTH_SHOWING = -1.0  # rows that chance explains would only mislead


def comparison_of(records: Records, finding: Finding, match: Match) -> Comparison | None:
    """Of the marks that can be shown, the strongest. None if the finding rests on counts alone."""
    observed = observation_of(records, finding.id, match.key_id)
    if observed is None or not all(map(records.keeps_exhibit, finding.exhibits)):
        return None
    model = datasets.load(records, records.datasets.get(match.dataset_id)).model
    deliveries = fitting_deliveries(records.deliveries.all(key_id=match.key_id), finding, match)[::-1]
    key, observation = records.keys.get(match.key_id), Observation.from_bytes(observed, model)
    material = Material(records, match, key, model, observation, deliveries)
    made = (compare(material) for compare in _KINDS)
    shown = [each for each in made if each and each.log10_p <= _WORTH_SHOWING]
    return min(shown, key=lambda each: each.log10_p, default=None)

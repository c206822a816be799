"""Finding the stock rows behind a suspect's rows. Nothing here sees a key, or anything that a key decides."""

from auditor.watermark.linking.links import Links, link, origins, recognise
from auditor.watermark.linking.sample import Sample

__all__ = ["Links", "Sample", "link", "origins", "recognise"]

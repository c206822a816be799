"""Choosing a plan from the reference alone. No key exists yet, and none is looked at."""

from auditor.watermark.planning.outlook import Outlook, outlook
from auditor.watermark.planning.request import PlanRequest, make_model, measure

__all__ = ["Outlook", "PlanRequest", "make_model", "measure", "outlook"]

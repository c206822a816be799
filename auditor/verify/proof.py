"""The proof: a bundle's observation and key give its report's figures. This needs no reader and no linker."""

import math
from dataclasses import dataclass, replace

from auditor.engine import figures as explain
from auditor.engine.dataset import describe_plan
from auditor.errors import AuditorError
from auditor.odds import supported
from auditor.stored import Verbatim, to_json
from auditor.verify.agreement import agree
from auditor.verify.answers import Check, Failed
from auditor.verify.bundle import BIASES, COUNTS, OBSERVATION, Bundle, stock_name
from auditor.verify.claims import Givens, Opening, Report, claimed
from auditor.version import METHOD
from auditor.watermark.detector import Detector
from auditor.watermark.marks.base import upward
from auditor.watermark.model import Model
from auditor.watermark.observation import Observation
from auditor.watermark.stock import Stock

FIRST_OBSERVED_METHOD = 3
_CHART_TOLERANCE = 0.011  # its scores have two places


@dataclass(frozen=True, eq=False)
class Disclosed:
    """A bundle's key, plan and holdings, with the report that they are held to."""

    model: Model
    opening: Opening
    holdings: list[Stock]
    report: Report
    givens: Givens

    @classmethod
    def of(cls, bundle: Bundle, opening: Opening, report: Report, givens: Givens) -> "Disclosed":
        if givens.method > METHOD:
            raise Failed("recomputed", f"it uses method {givens.method}; upgrade tabwitness to verify it")
        try:
            model = Model.from_json(claimed(Verbatim, bundle.json(COUNTS, "recomputed"), "recomputed", COUNTS))
            if model.plan.seals:  # Biases chosen with the key in hand could match it, so each must open its seal.
                model = model.opening(claimed(dict[str, str], bundle.json(BIASES, "recomputed"), "recomputed", BIASES))
            if report.result.get("order") and model.order is None:  # Shuffling may be younger than the plan.
                model = replace(model, later_order=())
            names = givens.rows.stocks if givens.rows else ()
            holdings = [Stock.from_bytes(bundle.read(stock_name(name), "stock")) for name in names]
        except (AuditorError, LookupError, TypeError, ValueError) as error:
            cause = error if isinstance(error, AuditorError) else f"{COUNTS} or {BIASES} is malformed"
            raise Failed("recomputed", f"the tests cannot be run again: {cause}") from None
        return cls(model, opening, holdings, report, givens)

    @property
    def secret(self) -> bytes:
        return bytes.fromhex(self.opening.secret)

    def corrected(self, log10_p_single: float) -> float:
        return upward(min(log10_p_single + math.log10(self.givens.tests), 0))

    def differences(self, observation: Observation) -> list[str]:
        """The report's figures that the tests, run on this observation, do not give."""
        model, p_w, shown, givens = self.model, self.opening.p_w, self.report.result, self.givens
        ours, chart = (run(model, observation, self.secret, p_w) for run in (explain.figures, explain.chart))
        tested = Detector(model, [self.secret], p_w).key_test(observation.summary, observation.linkage)
        passed = tested.passed(0, math.log10(givens.tests), math.log10(givens.alpha))
        expected = {**dict.fromkeys(explain.Figures.__struct_fields__), **to_json(ours)}
        agreed = {
            **{name: agree(value, shown.get(name)) for name, value in expected.items()},
            "chart": agree(to_json(chart), shown.get("chart"), _CHART_TOLERANCE),
            "tests_passed": agree(passed, shown.get("tests_passed", passed)),
            "the exhibit's rows": observation.summary.rows == self.report.exhibit.rows,
        }
        return [name for name, is_same in agreed.items() if not is_same]

    def check_threshold(self) -> None:
        if self.corrected(self.givens.log10_p_single) > upward(math.log10(self.givens.alpha)) + 1e-5:
            raise Failed("recomputed", "the bound does not reach the report's threshold")

    def check_arithmetic(self) -> str:
        """From the best test's p to the bounds that the report states. Returns what that rests on."""
        givens, shown = self.givens, self.report.result
        log10_p = self.corrected(givens.log10_p_single)
        stated = upward(supported(log10_p, givens.keys_tested))
        over_all_tables = upward(min(log10_p + math.log10(givens.tables_tried), 0))
        agreed = {
            "log10_p": agree(log10_p, shown.get("log10_p")),
            "log10_p_all_tables": agree(over_all_tables, shown.get("log10_p_all_tables")),
            "log10_p_stated": agree(stated, shown.get("log10_p_stated", stated)),
            "the plan": agree(describe_plan(self.model.plan), self.report.dataset.plan),
        }
        _require_same([name for name, is_same in agreed.items() if not is_same])
        if givens.tests < givens.tests_per_key:
            raise Failed("recomputed", "the report corrects for fewer tests than this key alone had")
        return f"log10 p {stated} or less. That {givens.tests:,} tests were made in all is the vendor's word"


def recomputed(bundle: Bundle, disclosed: Disclosed) -> Check:
    disclosed.check_threshold()
    try:
        observation = Observation.from_bytes(bundle.read(OBSERVATION, "recomputed"), disclosed.model)
        if not observation.is_within(disclosed.holdings):
            raise AuditorError("it is linked to rows that no receipt commits to")
        wrong = disclosed.differences(observation)
    except (AuditorError, LookupError, ValueError) as error:
        cause = error if isinstance(error, AuditorError) else "it does not fit the plan"
        raise Failed("recomputed", f"the observation ({OBSERVATION}) is unsound: {cause}") from None
    _require_same(wrong)
    return Check("recomputed", True, f"the tests give the report's figures: {disclosed.check_arithmetic()}")


def recomputed_by_search(disclosed: Disclosed, found: Observation) -> list[Check]:
    """For a finding that was recorded with no observation. Today's search has found the mark again."""
    disclosed.check_threshold()
    bound, wrong = disclosed.check_arithmetic(), disclosed.differences(found)
    equal = f"today's search gives other figures than the report: {', '.join(wrong)}" if wrong else "they are equal"
    how = "other figures" if wrong else "figures equal to the report's"
    return [
        Check(
            "recomputed", True, f"it has no observation; today's search finds the mark, with {how}. It states {bound}"
        ),
        Check("figures_equal", not wrong, equal, required=False),
    ]


def _require_same(wrong: list[str]) -> None:
    if wrong:
        raise Failed("recomputed", f"the tests give other figures than the report: {', '.join(wrong)}")

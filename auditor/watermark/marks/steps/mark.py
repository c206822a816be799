"""Steps as a kind of mark."""

from auditor.watermark.guard import Guard
from auditor.watermark.key_set import KeySet
from auditor.watermark.linkage import Linkage
from auditor.watermark.marks.base import ColumnUse, Copy, Editor, Leak, LinkedMark
from auditor.watermark.marks.draws import DrawTest
from auditor.watermark.marks.steps.moves import step_editor
from auditor.watermark.marks.steps.proof import StepFigures, step_factors
from auditor.watermark.marks.steps.reach import step_reach
from auditor.watermark.marks.steps.tolerance import part_of
from auditor.watermark.model import Model
from auditor.watermark.plan import Plan


class Steps(LinkedMark[DrawTest]):
    kind = "steps"

    def most_tests(self, model: Model, p_w: float) -> int:
        return int(bool(model.plan.tolerances))

    def carriers(self, model: Model, p_w: float) -> list[tuple[str, ...]]:
        return [(tolerance.column,) for tolerance in model.plan.tolerances]

    def columns(self, model: Model, guard: Guard) -> ColumnUse:
        return ColumnUse(edited=tuple(model.plan.units))

    def editor(self, copy: Copy) -> Editor | None:
        return step_editor(copy)

    def test(self, key_set: KeySet, linkage: Linkage) -> DrawTest | None:
        parts = step_factors(key_set.model, linkage)
        return DrawTest(key_set, parts) if parts else None

    def reach(self, leak: Leak) -> int | None:
        return step_reach(leak)

    def figures(self, model: Model, test: DrawTest, log10_p: float) -> StepFigures:
        parts = test.parts
        by_part = {part_of(i): tolerance for i, tolerance in enumerate(model.plan.tolerances)}
        return StepFigures(
            columns=tuple(by_part[part.part].column for part in parts),
            tolerances=tuple(str(by_part[part.part]) for part in parts),
            numbers_tested=sum(len(part.bars) for part in parts),
            edits_seen=test.edits_seen(0),
            log10_p=log10_p,
        )

    def secret_parts(self, plan: Plan) -> dict[str, tuple[str, ...]]:
        return {part_of(i): (column,) for i, column in enumerate(plan.moved)}

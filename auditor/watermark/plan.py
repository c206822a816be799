"""What is marked and how: fixed when a data set is registered, and the same for all its buyers."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from auditor.watermark.errors import WatermarkError
from auditor.watermark.marks.biases import Seals
from auditor.watermark.marks.decoys.choice import DecoyPlan
from auditor.watermark.marks.layers.prior import Prior
from auditor.watermark.marks.steps.tolerance import Tolerance
from auditor.watermark.marks.variants.choice import Variants
from auditor.watermark.rules.kinds import Formula, Lock, Order, TableRule, rule_of

SCHEMES = ("plausible", "marginal", "uniform")
THREATS = ("synthesis",)
DEFAULT_P_W = 0.05
MOST_P_W = 0.9
MOST_WITHHELD = 0.9
PLAN_FORMAT = 1
# So that a plan without them keeps its hash.
_LEFT_OUT_IF_EMPTY = (
    "locks",
    "edit",
    "withholds_by_identity",
    "tolerances",
    "colluders",
    "seals",
    "shuffle",
    "sort",
    "boosts",
)


@dataclass(frozen=True)
class Layer:
    """With `z`, the sparse-column method: `x` and `y` are then tX and tY.

    Under `plausible`, a target's labels must each have `label_floor` rows in the reference, and if `rarest`
    is set, only that many of the rarest y at each x are targets, ties included. An x with fewer
    than `x_floor` rows is left unmarked.
    """

    x: tuple[str, ...]
    y: tuple[str, ...]
    scheme: str = "plausible"
    label_floor: int = 0
    rarest: int = 0
    x_floor: int = 0
    z: tuple[str, ...] = ()
    x_dim: int = 0
    y_dim: int = 0

    @property
    def columns(self) -> tuple[str, ...]:
        return self.z + self.x + self.y


@dataclass(frozen=True)
class Plan:
    """`selectors` are the sparse-column method's secrets 1 and 2, in hex. `seed` fixes the prior's draws."""

    layers: tuple[Layer, ...]
    p_w: float = DEFAULT_P_W
    groups: tuple[tuple[str, ...], ...] = ()
    withhold: float = 0.0
    bar: int = 0  # a value is barred when its keyed number is below this
    keep: tuple[str, ...] = ()
    prior: Prior = field(default_factory=Prior)
    draws: int = 500
    level: float = 0.01
    seed: int = 0
    selectors: tuple[str, ...] = field(default=(), repr=False)
    id: str | tuple[str, ...] | None = None  # the columns that identify a row; without any, its content does
    resist: str | None = None  # the threat that the layers and p_w were chosen against
    tolerances: tuple[Tolerance, ...] = ()
    colluders: int = 0
    variants: Variants | None = None
    seals: Seals = ()  # commit to the secrets of the biases
    shuffle: bool = False  # each copy's rows are in an order of its key's
    sort: tuple[str, ...] = ()  # the columns that a shuffled copy is sorted by first
    decoys: DecoyPlan | None = None
    boosts: tuple[float, ...] = ()  # with the acceptance step: how many times more rows each layer picks
    rules: tuple[TableRule, ...] | None = None  # None in a plan that was made before rules were learned
    locks: tuple[Lock, ...] = ()
    edit: tuple[str, ...] = ()  # if any, the only columns whose labels may change
    withholds_by_identity: bool = False  # in place of `groups`, where labels cannot tell the rows apart

    @property
    def ids(self) -> tuple[str, ...]:
        return (self.id,) if isinstance(self.id, str) else self.id or ()

    @property
    def recomputed(self) -> tuple[Formula, ...]:
        """The formulas whose targets follow a number that moves, each after those of its sources."""
        return tuple(rule for rule in self.rules or () if isinstance(rule, Formula) and rule.unit)

    @property
    def neighbours(self) -> set[str]:
        """The columns whose numbers limit a step, which its test therefore reads."""
        return {c for rule in self.rules or () if isinstance(rule, Order) and rule.narrows for c in rule.columns}

    @property
    def units(self) -> dict[str, str]:
        """For each column whose numbers change, the decimal that they change by multiples of."""
        recomputed = {formula.target: formula.unit or "1" for formula in self.recomputed}
        return {tolerance.column: tolerance.unit for tolerance in self.tolerances} | recomputed

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column whose labels a test counts."""
        parts = [*(layer.columns for layer in self.layers), *self.groups]
        return tuple(dict.fromkeys(column for part in parts for column in part))

    @property
    def guarded(self) -> tuple[str, ...]:
        """The columns whose edits must respect the guard."""
        by_layers = (column for layer in self.layers if layer.scheme == "plausible" for column in layer.y)
        return (*by_layers, *(self.variants.columns if self.variants else ()))

    @property
    def moved(self) -> tuple[str, ...]:
        return tuple(tolerance.column for tolerance in self.tolerances)

    @property
    def needs_no_labels(self) -> bool:
        """Whether a table with no categorical column can carry some of the mark."""
        return bool(self.withholds_by_identity or self.tolerances or self.shuffle or self.decoys)

    @property
    def is_planned(self) -> bool:
        """Whether the planner chose plausible layers. Columns that a user names make one layer, with no floors."""
        chosen = len(self.layers) > 1 or any(c.label_floor or c.rarest or c.x_floor for c in self.layers)
        return chosen and any(layer.scheme == "plausible" for layer in self.layers)

    @property
    def highest_p_w(self) -> float:
        """Past this, a boost would have too many rows picked, so the mark grows no stronger."""
        return MOST_P_W / max(self.boosts, default=1)

    def layer_strength(self, p_w: float) -> float:
        return min(p_w, self.highest_p_w) / max(len(self.layers), 1)

    def pick_chance(self, p_w: float) -> float:
        """That a row is picked for a given layer. A boosted one has 32 bits, so a number's last bits are not in it."""
        p = self.layer_strength(p_w)
        return int(p * max(self.boosts) * 2**32) / 2**32 if self.boosts else p

    def check_strength(self, p_w: float, is_shuffled: bool = False) -> None:
        check_p_w(p_w)
        if p_w == 0 and not (self.groups or self.needs_no_labels or is_shuffled):
            raise WatermarkError(
                "with p_w 0 and no withholding, tolerance or shuffle, a copy would carry no mark at all"
            )
        if p_w > 0 and not self.layers:
            other = "adds decoys" if self.decoys else "orders the rows"
            does = "moves numbers" if self.tolerances else "withholds rows" if self.withhold else other
            raise WatermarkError(f"this plan {does} and edits no label, so p_w must be 0")

    def to_json(self) -> dict[str, Any]:
        fields = {name: value for name, value in asdict(self).items() if value is not None}
        fields = {name: value for name, value in fields.items() if value or name not in _LEFT_OUT_IF_EMPTY}
        fields |= {"rules": [rule.to_json() for rule in self.rules]} if self.rules else {}
        return {**fields, "prior": self.prior.components, "bar": str(self.bar), "format": PLAN_FORMAT}

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> "Plan":
        fields = {name: _frozen(value) for name, value in document.items() if name != "layers"}
        if fields.pop("format") > PLAN_FORMAT:
            raise WatermarkError("this plan comes from a newer release of tabwitness")
        layers = tuple(Layer(**_fields(layer)) for layer in document["layers"])
        fields["tolerances"] = tuple(Tolerance(**_fields(each)) for each in fields.get("tolerances", ()))
        fields["variants"] = Variants(**_fields(fields["variants"])) if "variants" in fields else None
        fields["decoys"] = DecoyPlan(**_fields(fields["decoys"])) if "decoys" in fields else None
        fields["rules"] = tuple(rule_of(_fields(each)) for each in fields["rules"]) if "rules" in fields else None
        fields["locks"] = tuple(Lock(**each) for each in fields.get("locks", ()))
        return cls(layers, **{**fields, "prior": Prior(fields["prior"]), "bar": int(fields["bar"])})


def check_p_w(p_w: float) -> None:
    if not 0 <= p_w <= MOST_P_W:
        raise WatermarkError(f"p_w must be from 0 to {MOST_P_W}, not {p_w}")


def _fields(document: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _frozen(value) for name, value in document.items()}


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value

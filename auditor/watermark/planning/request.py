"""From what the user asked for to a checked plan."""

import hashlib
import secrets
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

from auditor.watermark import keyed, power
from auditor.watermark.errors import Uneditable, WatermarkError
from auditor.watermark.guard import Guard
from auditor.watermark.marks.decoys.choice import DecoyPlan
from auditor.watermark.marks.layers.prior import Prior
from auditor.watermark.marks.steps.planning import Asked, Values
from auditor.watermark.marks.variants.planning import COLLUDERS_RANGE
from auditor.watermark.marks.withholding.planning import find_groups, needs_identities
from auditor.watermark.marks.withholding.proof import bar_for
from auditor.watermark.model import Model
from auditor.watermark.plan import DEFAULT_P_W, MOST_P_W, MOST_WITHHELD, SCHEMES, THREATS, Layer, Plan, check_p_w
from auditor.watermark.planning import draws
from auditor.watermark.planning.accepting import with_acceptance
from auditor.watermark.planning.rules.moving import with_moves
from auditor.watermark.planning.search import editable, find_layers
from auditor.watermark.planning.synthesis import against_synthesis
from auditor.watermark.reference import MOST_LABELS, Reference
from auditor.watermark.rules.kinds import TableRule
from auditor.watermark.stock import Stock

STRENGTHS = tuple(s / 1000 for s in (*range(1, 100), *range(100, 300, 5), *range(300, 901, 20)))
DRAWS_RANGE = (100, 10_000)


@dataclass(frozen=True)
class PlanRequest:
    x: tuple[str, ...] = ()
    y: tuple[str, ...] = ()
    scheme: str = "plausible"
    p_w: float = DEFAULT_P_W
    withhold: float = 0.0
    keep: tuple[str, ...] = ()
    z: tuple[str, ...] = ()
    x_dim: int | None = None
    y_dim: int | None = None
    trace_rows: int | None = None
    prior: Prior = field(default_factory=Prior)
    draws: int = 500
    level: float = 0.01
    id: str | tuple[str, ...] | None = None
    edit: tuple[str, ...] = ()
    rule: tuple[str, ...] = ()  # in the grammar of `rules.grammar`
    resist: str | None = None
    tolerance: tuple[str, ...] = ()  # each COLUMN=AMOUNT or COLUMN=N%
    colluders: int | None = None
    shuffle: bool = False
    sort: tuple[str, ...] = ()
    decoys: int | None = None
    decoy_domain: str | None = None


def tolerances_of(reference: Reference, request: PlanRequest) -> list[Asked]:
    return [replace(each, column=_resolve(reference, [each.column])[0]) for each in map(Asked.parse, request.tolerance)]


def measure(
    reference: Reference, request: PlanRequest, values: Values, rules: Sequence[TableRule] = ()
) -> tuple[Reference, draws.Measured]:
    """For a request with tolerances or colluders: the reference and the numbers that `make_model` then needs."""
    request = checked(reference, request)
    asked, ids = tolerances_of(reference, request), Plan((), id=request.id).ids
    kept = {*request.x, *request.y, *request.z, *request.keep, *ids}
    for each in (each for each in asked if each.column in kept):
        raise WatermarkError(f"{each.column!r} is in --tolerance, so it cannot be in --x, --y, --z, --keep or --id")
    rules = with_moves(rules, [each.column for each in asked], values, kept)
    reference, measured = draws.measure(reference, asked, values, ids, rules)
    for band in set(measured.bands) & set(request.y):
        raise WatermarkError(f"{band!r} cannot be in Y: it follows from a number in --tolerance, and must stay true")
    return reference, measured


def make_model(
    reference: Reference,
    request: PlanRequest,
    selectors: Sequence[str] | None = None,
    measured: draws.Measured = draws.NO_NUMBERS,
    stock: Stock | None = None,
    locked: Collection[str] = (),
) -> Model:
    """`selectors` are the sparse-column method's two secrets. They are drawn afresh unless given.

    `stock` is the reference's own. Without it, edits are fitted to the categorical columns alone.
    No `locked` column is chosen for editing.
    """
    assert len(measured.tolerances) == len(request.tolerance), "tolerances are measured first"
    request = checked(reference, request)
    request = replace(request, keep=(*request.keep, *(band for band in measured.bands if band not in request.keep)))
    has_another = request.withhold or request.tolerance or request.shuffle or request.decoys
    if not reference.columns and (request.resist or not has_another):
        raise Uneditable(
            f"this table cannot carry a mark by edits: none of its {len(reference.header)} column(s) is categorical in "
            f"{reference.rows:,} rows. Give more rows, bin continuous columns into labels, or let a number move with "
            "--tolerance"
        )
    guard = Guard(reference, locked, request.edit)
    stock = stock or Stock.of_codes(reference, Model(Plan(()), {}, ()), reference.codes, {})
    groups = find_groups(reference) if request.withhold else ()
    by_identity = bool(request.withhold) and needs_identities(reference, groups)
    groups = () if by_identity else groups
    layers = () if request.resist else _layers(reference, guard, stock, request)
    if (
        not groups
        and not layers
        and not (by_identity or measured.tolerances or request.resist or request.shuffle or request.decoys)
    ):
        raise Uneditable(_why_not(reference, guard, request))
    if request.z and selectors is None:
        selectors = [secrets.token_hex(keyed.SECRET_BYTES) for _ in range(2)]
    plan = Plan(
        layers=layers,
        p_w=request.p_w if layers else 0.0,
        groups=groups,
        withhold=request.withhold if groups or by_identity else 0.0,
        bar=bar_for(request.withhold, len(groups) or 1) if groups or by_identity else 0,
        withholds_by_identity=by_identity,
        edit=request.edit,
        keep=request.keep,
        prior=request.prior,
        draws=request.draws,
        level=request.level,
        seed=_seed(reference),
        selectors=tuple(selectors or ()),
        id=request.id,
        shuffle=bool(request.shuffle),
        sort=request.sort,
        decoys=DecoyPlan.asked(request.decoys, request.decoy_domain),
    )
    if request.resist:
        plan = against_synthesis(reference, guard, replace(plan, p_w=request.p_w, resist=request.resist))
    if (
        request.colluders
        and plan.p_w
        and not request.y
        and (column := draws.to_spare(reference, guard, plan, measured))
    ):
        spared = replace(request, keep=(*request.keep, column), colluders=None, trace_rows=None)
        plan = replace(
            make_model(reference, spared, selectors, measured, stock, locked).plan, keep=request.keep, boosts=()
        )
    plan = draws.with_draws(reference, guard, plan, measured, request.colluders or 0)
    model = Model.build(reference, plan, guard)
    if plan.layers and request.scheme == "plausible" and not (request.y or request.z or request.resist):
        model = with_acceptance(reference, guard, stock, model)
    model = draws.sealed(model)
    if request.trace_rows is None:
        return model
    strengths = ((0.0,) if groups else ()) + (STRENGTHS if layers else ())
    if request.resist:
        strengths = (plan.p_w, *(p_w for p_w in STRENGTHS if p_w > plan.p_w))
    p_w = power.least_strength(reference, model, request.trace_rows, strengths)
    if p_w is None and model.plan.highest_p_w < MOST_P_W / 2:
        # These layers refuse too many edits to be made stronger. A plan for a higher p_w has others.
        return make_model(
            reference, replace(request, p_w=2 * model.plan.highest_p_w), selectors, measured, stock, locked
        )
    if p_w is None:
        raise Uneditable(
            f"no p_w up to {MOST_P_W} traces {request.trace_rows:,} rows; ask for more rows, or for more --withhold"
        )
    return replace(model, plan=replace(model.plan, p_w=p_w))


def _layers(reference: Reference, guard: Guard, stock: Stock, request: PlanRequest) -> tuple[Layer, ...]:
    if not request.y and not request.z:
        # With p_w 0 the layers edit nothing, but a later buyer who allows edits can be given a strength.
        return find_layers(reference, guard, stock, request.scheme, request.p_w or DEFAULT_P_W, request.keep)
    x, y = (request.x, request.y) if request.y else _halves(reference, guard, request)
    if request.scheme == "plausible":
        for column in y:
            for follower in guard.followers(column).keys() & {*x, *request.z, *request.keep}:
                raise WatermarkError(
                    f"{column!r} cannot be in Y: {follower!r} is a function of it, and cannot move with it"
                )
    if not request.z:
        return (Layer(x, y, request.scheme),)
    x_dim, y_dim = request.x_dim or min(2, len(x)), request.y_dim or 1
    if not (1 <= x_dim <= len(x) and 1 <= y_dim <= len(y)):
        raise WatermarkError(f"--x-dim must be from 1 to {len(x)}, and --y-dim from 1 to {len(y)}")
    return (Layer(x, y, request.scheme, z=request.z, x_dim=x_dim, y_dim=y_dim),)


def _halves(reference: Reference, guard: Guard, request: PlanRequest) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Given Z alone, every second editable column is tY and the rest are tX."""
    rest = [c for c in reference.columns if c not in request.z and len(reference.labels[c]) > 1]
    y = [c for c in rest if editable(reference, guard, c, (*request.keep, *request.z))][::-2][::-1]
    x = [c for c in rest if c not in guard.moving(y) and not reference.is_measure(c)]
    if not x or not y:
        raise WatermarkError("too few columns are left beside Z; name tX and tY with --x and --y")
    return tuple(x), tuple(y)


def checked(reference: Reference, request: PlanRequest) -> PlanRequest:
    """With each column spelled as the reference spells it."""
    check_p_w(request.p_w)
    x, y, z, keep = (_resolve(reference, names) for names in (request.x, request.y, request.z, request.keep))
    named, edit = [*x, *y, *z], tuple(dict.fromkeys(_resolve(reference, request.edit)))
    ids = tuple(dict.fromkeys(_resolve(reference, _id_columns(reference, request.id))))
    faults = {
        f"the scheme must be one of {', '.join(SCHEMES)}": request.scheme not in SCHEMES,
        f"--withhold must be 0, or from 0.001 to {MOST_WITHHELD}": not (
            request.withhold == 0 or 0.001 <= request.withhold <= MOST_WITHHELD
        ),
        "with --p-w 0 and no --withhold, --tolerance, --shuffle or --decoys, a copy would carry no mark at all": not (
            request.p_w or request.withhold or request.tolerance or request.shuffle or request.decoys
        ),
        "--sort needs --shuffle": bool(request.sort and not request.shuffle),
        "--colluders must be from {} to {}".format(*COLLUDERS_RANGE): request.colluders is not None
        and request.colluders not in range(COLLUDERS_RANGE[0], COLLUDERS_RANGE[1] + 1),
        "--colluders changes labels, so with --p-w 0 it needs a --tolerance": bool(
            request.colluders and not request.p_w and not request.tolerance
        ),
        "give both --x and --y, or neither": bool(x) != bool(y),
        "--x-dim and --y-dim need --z": not z and (request.x_dim, request.y_dim) != (None, None),
        "--x-dim and --y-dim must be at least 1": 0 in (request.x_dim, request.y_dim),
        "a column can stand only once in --x, --y and --z": len(set(named)) < len(named),
        "a column in --y cannot also be in --keep": bool(set(y) & set(keep)),
        "the column in --id cannot also be in --x, --y or --z": bool(set(ids) & set(named if len(ids) == 1 else y)),
        "a column in --edit cannot also be in --keep or --id": bool(set(edit) & {*keep, *ids}),
        "a column in --y must also be in --edit, if that is given": bool(edit and set(y) - set(edit)),
        f"--resist takes {', '.join(THREATS)}": request.resist not in (None, *THREATS),
        "--resist chooses its own plausible edits, so it cannot go with --x, --y, --z, --scheme or --p-w 0": bool(
            request.resist and (named or request.scheme != "plausible" or not request.p_w)
        ),
        "--trace-rows must be at least 1": request.trace_rows is not None and request.trace_rows < 1,
        "--level must lie between 0 and 1": not 0 < request.level < 1,
        "--draws must be from {} to {}".format(*DRAWS_RANGE): not DRAWS_RANGE[0] <= request.draws <= DRAWS_RANGE[1],
    }
    for fault, found in faults.items():
        if found:
            raise WatermarkError(fault)
    for column in named:
        if column not in reference.labels:
            raise WatermarkError(
                f"{column!r} is not categorical: that needs at most {MOST_LABELS:,} labels, and 3 rows for each"
            )
    sort = tuple(dict.fromkeys(_resolve(reference, request.sort)))
    return replace(request, x=x, y=y, z=z, keep=keep, edit=edit, id=ids[0] if len(ids) == 1 else ids or None, sort=sort)


def _id_columns(reference: Reference, asked: str | Sequence[str] | None) -> Sequence[str]:
    """A heading that has a comma in it is one column."""
    names = [asked] if isinstance(asked, str) else asked or ()
    whole = [column for column in reference.header if column.replace(", ", ",") == ",".join(names)]
    is_a_list = isinstance(asked, str) and asked not in reference.header
    return whole[:1] or (names[0].split(",") if is_a_list else names)


def _resolve(reference: Reference, names: Sequence[str]) -> tuple[str, ...]:
    resolved = []
    for name in names:
        alike = [c for c in reference.header if c.strip().casefold() == name.strip().casefold()]
        if name not in reference.header and len(alike) != 1:
            raise WatermarkError(f"there is no column {name!r}; the columns are {', '.join(reference.header)}")
        resolved.append(name if name in reference.header else alike[0])
    return tuple(resolved)


def _why_not(reference: Reference, guard: Guard, request: PlanRequest) -> str:
    start = "this table cannot carry a mark"
    varied = [c for c in reference.columns if len(reference.labels[c]) > 1]
    if len(varied) < 2:
        return (
            f"{start}: it has {len(varied)} categorical column(s) that vary in its {reference.rows:,} rows. "
            "Give more rows, or bin continuous columns into labels, so that there are two or more, or use --tolerance"
        )
    if not any(editable(reference, guard, column, request.keep) for column in varied):
        return f"{start} by edits: every column is kept or holds measurements"
    return f"{start} by edits: no labels occur together 3 times in enough ways. A larger reference may"


def _seed(reference: Reference) -> int:
    """From the labels and their counts, so the order of the rows plays no part."""
    digest = hashlib.sha256()
    for column in reference.columns:
        digest.update(keyed.encode([column, *reference.labels[column], *map(str, reference.counts[column])]))
    return int.from_bytes(digest.digest()[:4], "big")

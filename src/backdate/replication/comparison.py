"""Every number that the paper reports, beside the same number from our runs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from backdate.replication.experiments import SIZES, STRONG
from backdate.replication.scorebook import Cell, Measure, Scorebook, sized
from backdate.simulation.model import INTENSITIES, SHAPES

_BENT = SHAPES[1:]
_HEADER = ("Quantity", "Paper", "Ours", "Monte Carlo error", "Replications", "Verdict")


@dataclass(frozen=True)
class Claim:
    """One figure of the paper, or one range, and the cells that stand for it."""

    quantity: str
    paper: str
    """As printed there: "0.786", or a range such as "0.91–0.94"."""
    measures: list[Measure]
    paper_replications: int = 1000
    is_share: bool = True
    same_cells: bool = True
    """False for a range over cells that the paper does not name: ours need only lie inside it."""

    def to_dict(self) -> dict[str, Any]:
        """Compare the lowest and highest cells with the paper's ends.

        They match if each is within two standard errors of the difference, plus the paper's rounding.
        """
        ends, measures = self.paper.split("–"), sorted(m for m in self.measures if m.replications)
        row = {"quantity": self.quantity, "paper": self.paper}
        if not measures:
            return {**row, "ours": [], "error": None, "replications": 0, "verdict": "not run"}
        errors, matches = [], []
        for printed, ours in ((ends[0], measures[0]), (ends[-1], measures[-1])):
            theirs, rounding = float(printed), 0.5 * 10.0 ** -len(printed.partition(".")[2])
            if not self.same_cells:
                theirs = min(max(ours.value, float(ends[0])), float(ends[-1]))
            variance = theirs * (1 - theirs) if self.is_share else ours.error**2 * ours.replications
            errors.append(math.sqrt(ours.error**2 + variance / self.paper_replications))
            matches.append(abs(ours.value - theirs) <= 2 * errors[-1] + rounding)
        return {
            **row,
            "ours": sorted({measures[0].value, measures[-1].value}),
            "error": max(errors),
            "replications": min(measure.replications for measure in measures),
            "verdict": "matches" if all(matches) else "differs",
        }


def compare(book: Scorebook) -> dict[str, list[Claim]]:
    """The paper's figures by experiment."""
    return {
        "No effect": list(_nulls(book)),
        "Effect size and shape": list(_trajectories(book)),
        "Number of treated units": list(_sweeps(book)),
        "Parametric bootstrap and scpi": list(_others(book)),
    }


def markdown(claims: dict[str, list[Claim]]) -> str:
    """A heading and a table for each experiment."""
    lines = []
    for experiment, group in claims.items():
        lines += [f"### {experiment}", "", _line(_HEADER), _line(["---"] * len(_HEADER))]
        for claim in group:
            row = claim.to_dict()
            ours = "–".join(f"{value:.3f}" for value in row["ours"])
            error, replications = (f"{row['error']:.3f}", f"{row['replications']:,}") if ours else ("", "")
            lines.append(_line([claim.quantity, claim.paper, ours, error, replications, row["verdict"]]))
        lines.append("")
    return "\n".join(lines)


def _line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _shares(book: Scorebook, cells: Iterable[Cell], column: str = "covered") -> list[Measure]:
    return [book.share(cell, column) for cell in cells if cell in book]


def _nulls(book: Scorebook) -> Iterator[Claim]:
    yield Claim("Median pre-period R²", "0.955", [book.median(Cell("r_squared"), "estimate")], is_share=False)
    for method, paper in (("gaussian_ratio", "0.655"), ("placebo", "0.786"), ("studentized", "0.821")):
        yield Claim(f"`{method}` coverage, η = 0.25", paper, [book.share(Cell(method))])
    for method, paper in (("gaussian_ratio", "0.937"), ("placebo", "0.866")):
        yield Claim(f"`{method}` coverage, η = 0", paper, [book.share(Cell(method, "unbiased"))])
    for method, paper in (("gaussian_ratio", "0.152"), ("placebo", "0.114")):
        yield Claim(f"`{method}` median half-width", paper, [book.median(Cell(method))], is_share=False)


def _trajectories(book: Scorebook) -> Iterator[Claim]:
    def cells(method: str, shapes: Iterable[str], design: str = "primary") -> list[Cell]:
        return [Cell(method, design, STRONG, shape) for shape in shapes]

    # The paper does not give the intensity of this pair. Its `placebo` figure at 5b̃ is another one.
    for method, paper in (("conformal_constant", "0.965"), ("placebo", "0.805")):
        yield Claim(f"`{method}` coverage, constant b̃", paper, [book.share(Cell(method, intensity=1.0))])
    strongest = Cell("placebo:asymmetric", intensity=INTENSITIES[-1])
    yield Claim(
        "Asymmetric placebo quantiles, constant 10b̃", "0.08–0.16", [book.share(strongest)], same_cells=False
    )
    for family, design, coverage, empty in (
        ("", "primary", "0.91", "0.94–0.98"),
        ("Second family: ", "second", "0.99", "1.00"),
    ):
        yield Claim(
            f"{family}`placebo` coverage, all four shapes",
            coverage,
            _shares(book, cells("placebo", SHAPES, design)),
        )
        for method, what in (
            ("conformal_constant", "is empty at the estimate"),
            ("conformal_constant:set", "is empty everywhere"),
        ):
            measures = _shares(book, cells(method, _BENT, design), "empty")
            yield Claim(f"{family}`conformal_constant` {what}, other shapes", empty, measures)
    measures = _shares(book, cells("conformal_quadratic", ("tent", "pulse"), "second"))
    yield Claim("Second family: `conformal_quadratic` coverage, tent and pulse", "0.60–0.78", measures)
    ratios = [
        _ratio(book.median(cell), book.median(cell._replace(method="placebo")))
        for cell in (*cells("conformal_linear", ["ramp"]), *cells("conformal_quadratic", _BENT))
    ]
    yield Claim("Width of a richer conformal family over `placebo`'s", "8", ratios, is_share=False)


def _ratio(top: Measure, bottom: Measure) -> Measure:
    value = top.value / bottom.value
    return Measure(
        value, value * math.hypot(top.error / top.value, bottom.error / bottom.value), top.replications
    )


def _sweeps(book: Scorebook) -> Iterator[Claim]:
    def claim(
        quantity: str,
        paper: str,
        method: str,
        shapes: Iterable[str | None] = _BENT,
        sizes: Iterable[int] = SIZES,
    ) -> Claim:
        return Claim(
            quantity,
            paper,
            _shares(book, (sized(method, size, shape) for shape in shapes for size in sizes)),
            500,
        )

    for method, figures in (
        ("placebo", "0.820 0.780 0.720 0.650"),
        ("gaussian_ratio", "0.746 0.656 0.608 0.552"),
    ):
        for size, paper in zip(SIZES, figures.split(), strict=True):
            yield claim(f"`{method}`, no effect, M = {size}", paper, method, [None], [size])
    for method, paper in (
        ("placebo", "0.890–0.934"),
        ("studentized", "0.904–0.980"),
        ("subsampling", "0.27–0.67"),
        ("jackknife", "0.26–0.70"),
        ("in_space", "0.26–0.68"),
    ):
        yield claim(f"`{method}`, 5b̃, all M", paper, method)
    yield claim("`in_space` with cohorts of M donors, 5b̃, all M", "0.26–0.68", "in_space:cohorts")
    for method, size, paper in (
        ("gaussian_ratio", 20, "0.80"),
        ("gaussian_ratio", 500, "0.66"),
        ("placebo", 500, "0.890"),
    ):
        yield claim(f"`{method}`, 5b̃, M = {size}", paper, method, sizes=[size])
    for method, shapes, sizes, paper in (
        ("conformal_constant", _BENT, SIZES, "0.012–0.124"),
        ("conformal_linear", ("ramp",), SIZES, "0.91–0.94"),
        ("conformal_linear", ("tent",), SIZES, "0.66–0.73"),
        ("conformal_linear", ("pulse",), SIZES, "0.63–0.71"),
        ("conformal_quadratic", ("ramp",), SIZES, "0.96–0.98"),
        ("conformal_quadratic", ("tent",), SIZES, "0.94–0.97"),
        ("conformal_quadratic", ("pulse",), SIZES, "0.882–0.910"),
        ("conformal_quadratic", ("pulse",), (500,), "0.882"),
    ):
        where = f"{', '.join(shapes)}, " + ("all M" if sizes == SIZES else f"M = {sizes[0]}")
        yield claim(f"`{method}`, {where}", paper, method, shapes, sizes)


def _others(book: Scorebook) -> Iterator[Claim]:
    nulls = [Cell("parametric", design) for design in ("primary", "unbiased")]
    yield Claim(
        "`parametric` coverage, no effect, η = 0.25 and 0",
        "0.92–0.99",
        _shares(book, nulls),
        same_cells=False,
    )
    for variant, quantity, paper in (
        ("per_period", "scpi coverage of one period", "0.50–0.62"),
        ("all_periods", "scpi coverage of all periods, pointwise bands", "0.02–0.13"),
        ("simultaneous", "scpi coverage of all periods, simultaneous bands", "0.02–0.13"),
        ("summed", "scpi coverage of the total, summed bands", "1.00"),
    ):
        yield Claim(quantity, paper, _shares(book, [Cell(f"scpi:{variant}")]), same_cells=False)

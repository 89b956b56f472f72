"""`python -m benchmarks`, on Linux, with the `bench` extra installed."""

from __future__ import annotations

from pathlib import Path

import click

from benchmarks import fits, growth, loops, overheads, peers, sizes
from benchmarks.generators import FAMILIES
from benchmarks.solvers import SOLVERS

_PARTS = (*peers.COMPARISONS, "fits", "loops", "sizes", "growth", "overheads")


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(_PARTS))
@click.option(
    "--family", "families", multiple=True, type=click.Choice([*peers.ALL_FAMILIES]), metavar="NAME", help="Only these."
)
@click.option("--scale", default=1.0, help="Multiplies the number of unknowns.")
@click.option("--limit", default=8.0, help="Seconds for each peer.")
@click.option("--out", type=click.Path(path_type=Path), default="benchmarks/out", help="For the tables and the plots.")
def main(parts: tuple[str, ...], families: tuple[str, ...], scale: float, limit: float, out: Path) -> None:
    """Run the benchmarks, or the PARTS named."""
    out.mkdir(parents=True, exist_ok=True)
    for part in parts or _PARTS:
        names = [name for name in peers.COMPARISONS.get(part, FAMILIES) if name in families or not families]
        if part in peers.COMPARISONS:
            results = peers.measure(names, list(SOLVERS), scale, limit)
            peers.plot(results, out / f"{part}.png")
            lines = peers.table(results)
        elif part == "fits":
            lines = fits.table(scale)
        elif part == "loops":
            lines = loops.table()
        elif part == "growth":
            lines = growth.table(names, scale)
        else:
            lines = sizes.table() if part == "sizes" else overheads.table()
        text = "\n".join(lines) + "\n"
        (out / f"{part}.md").write_text(text)
        click.echo(text)


main()

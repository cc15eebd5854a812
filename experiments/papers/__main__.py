"""Rerun the papers' tables: all of them, or those of the papers named."""

import importlib

import click

PAPERS = ("cryer", "cottle", "bai", "survey", "thompson")


@click.command(help=__doc__)
@click.argument("papers", nargs=-1, type=click.Choice(PAPERS, case_sensitive=False))
def main(papers: tuple[str, ...]) -> None:
    for paper in papers or PAPERS:
        script = importlib.import_module(f"experiments.papers.{paper}")
        heading, _, remarks = (script.__doc__ or paper).partition("\n\n")
        print(f"\n{heading}\n{'=' * len(heading)}\n{remarks.strip()}")
        script.main()


if __name__ == "__main__":
    main()

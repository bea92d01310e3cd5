"""Redraw the manual's pictures: python tools/draw_pictures.py FOLDER [FUNCTION...]."""

import contextlib
import re
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

import geofem_core as gf
from geofem_assembly.cutting import Cutter
from geofem_core.meshes.pieces import cell_region

ROOT = Path(__file__).parents[1]


def png(dpi=80, **options):
    return gf.make_writer("png", dpi=dpi, **options)


def heat_sink(folder):
    (T,) = gf.run(ROOT / "examples/heat_sink/heat_sink.toml", ["output={}"]).fields.values()
    gf.write(
        folder / "heat_sink.png", writer=png(110, colormap="plasma", cut="y", contours=True), T=T
    )


def channel(folder):
    example = runpy.run_path(ROOT / "examples/channel.py")
    u, stress, frequencies, modes = example["solve"](example["channel"]())
    gf.write(folder / "channel.png", writer=png(show="stress"), stress=stress, displacement=u)
    gf.write(folder / "channel_modes.png", example["as_results"](frequencies, modes), writer=png())


def gallery(folder):
    """Each example's own picture. On a copy, as some examples read what others write."""
    changes = {
        "cavity": ["eigen.count=4", "output.files=results/cavity.png"],
        "tube": ["output.show=['von_mises', 'bore']"],
        "hertz": ["output.show='pressure'", "output.line=[[0, 1.2e-6], [1.5e-4, 1.2e-6]]"],
        "sphere": ["eigen.count=6", "output.files=results/sphere.png"],
    }
    shown = (ROOT / "docs/gallery.md").read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as scratch:
        examples = shutil.copytree(
            ROOT / "examples", Path(scratch) / "examples", ignore=shutil.ignore_patterns("results")
        )
        kinds = ("elements", "analysis", "nafems", "spaces", "mechanics")
        files = [file for kind in kinds for file in examples.glob(f"{kind}/*.toml")]
        files += [examples / "hyperelastic.toml", examples / "cylinder/cylinder.toml"]
        for file in sorted(files, key=lambda file: file.stem == "expansion"):
            gf.run(file, ["output.dpi=75", *changes.get(file.stem, [])])
            for picture in (file.parent / "results").glob(f"{file.stem}*.png"):
                if f"/{picture.name})" in shown:
                    shutil.copy(picture, folder)


def crack(folder):
    example = runpy.run_path(ROOT / "examples/spaces/crack.py")
    u = example["solve"](example["EnrichedHats"], 16)
    gf.write(folder / "crack.png", writer=png(75, contours=True), u=u)


def cooled_block(folder):
    run = gf.run(ROOT / "examples/cad/cooled_block.toml", ["output={}"])
    gf.write(folder / "cooled_block.png", writer=png(cut="y"), **run.fields)


def gradients(folder):
    with contextlib.chdir(folder):
        for script in sorted((ROOT / "examples/gradients").glob("*.py")):
            runpy.run_path(script, run_name="__main__")


def from_page(folder, page, *pictures):
    """Those that a page's own code draws."""
    follow = runpy.run_path(ROOT / "tests/pages.py")["follow"]
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(ROOT / "examples", Path(scratch, "examples"))
        with contextlib.chdir(scratch):
            follow(ROOT / "docs" / page)
        for picture in pictures:
            shutil.copy(Path(scratch, picture), folder)


def pages(folder):
    from_page(folder, "tutorial.md", "slab.png")
    from_page(folder, "notebooks.md", "own_figure.png")
    text = (ROOT / "docs/pictures.md").read_text(encoding="utf-8")
    from_page(folder, "pictures.md", *re.findall(r"\(pictures/(\S+?)\)", text))


def overlap(folder):
    first = gf.make_mesh("box", cells=[4, 4])
    second = gf.make_mesh(
        "polygon", wkt="POLYGON ((0.3 -0.1, 1.3 0.35, 0.9 1.2, 0.1 0.7, 0.3 -0.1))", size=0.5
    )
    fragments = Cutter(cell_region(second)[0], {first: None}, gf.make_detector("sat")).all()
    placed, other = fragments.placements
    figure = Figure(figsize=(12, 4), layout="constrained")
    meshes, pieces, pattern = figure.subplots(1, 3)
    colours = (
        np.unique(placed.cells * len(first.cells) + other.cells, return_inverse=True)[1] * 7 % 12
    )
    triangles = (placed.edges() + placed.origins()).transpose(2, 0, 1)
    pieces.add_collection(
        PolyCollection(triangles, array=colours, cmap="Set3", edgecolors="gray", linewidths=0.3)
    )
    for axes, title in (
        (meshes, "two meshes"),
        (pieces, "their overlap: a colour for each pair of cells"),
    ):
        for mesh, colour in ((first, "C0"), (second, "C3")):
            axes.triplot(*mesh.points.T, mesh.cells, color=colour, linewidth=0.9)
        axes.set(aspect="equal", title=title, xlabel="x", ylabel="y")
    spaces = (gf.make_space("lagrange", mesh) for mesh in (first, second))
    pattern.spy(gf.assemble_matrix("mass", *spaces), markersize=5, color="black")
    pattern.xaxis.tick_bottom()
    pattern.set(
        title="the pattern of the P1 mass matrix",
        xlabel="vertex of the blue mesh",
        ylabel="vertex of the red mesh",
    )
    figure.savefig(folder / "overlap.png", dpi=85, bbox_inches="tight")


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir(parents=True, exist_ok=True)
    for draw in (heat_sink, channel, gallery, crack, cooled_block, gradients, pages, overlap):
        if draw.__name__ in (sys.argv[2:] or [draw.__name__]):
            draw(target)

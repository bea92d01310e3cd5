"""Take the manual's screenshot of the interactive page. It needs Chromium on PATH."""

import sys
import tempfile
from pathlib import Path

import geofem_core as gf

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))

if __name__ == "__main__":
    from browsing import Tab, chromium

    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        page = Path(folder, "heat_sink.html")
        gf.run(ROOT / "examples/heat_sink/heat_sink.toml", [f"output={{files=['{page}']}}"])
        tab = Tab(browser, 1100, 640).open(page).choose(cut="across y").click("#mesh")
        tab.probe(0.52, 0.6)
        tab.page.screenshot(path=sys.argv[1])

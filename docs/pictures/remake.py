"""Remakes the pictures of docs/browser.md from a simulated survey. It needs Chromium on the PATH.

From the project's root: python -m docs.pictures.remake
"""

import io
import shutil
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from playwright.sync_api import sync_playwright

from tests.harness import Service

HERE = Path(__file__).parent
WIDTH = 940


def spreadsheet():
    """Three passes at five reaches, with a letter O typed for a zero in the second row. Also the number meant."""
    random = np.random.default_rng(3)
    lines = ["Reach,Catch 1,Catch 2,Catch 3"]
    for reach in ("Bridge", "Meadow", "Gorge", "Forks", "Spring"):
        catches = random.multinomial(random.poisson(80), [0.55, 0.25, 0.11, 0.09])[:3].tolist()
        if reach == "Meadow":
            catches[0] = "4O"
        lines.append(",".join(map(str, [reach, *catches])))
    return "\n".join(lines).encode(), "40"


def save(page, name, top, height):
    top.wait_for()
    page.evaluate("scrollTo(0, 0)")
    clip = {"x": 0, "y": top.bounding_box()["y"] - 12, "width": WIDTH, "height": height}
    picture = Image.open(io.BytesIO(page.screenshot(full_page=True, clip=clip)))
    picture.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(HERE / f"{name}.png", optimize=True)


def main():
    content, meant = spreadsheet()
    with tempfile.TemporaryDirectory() as folder, Service(Path(folder)) as service, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(base_url=service.url, viewport={"width": WIDTH, "height": 700})
        page.set_default_timeout(90_000)
        page.goto("/")
        page.get_by_label("Your team's key").fill(service.store.keys.create("my-team"))
        page.get_by_role("button", name="Sign in").click()
        page.wait_for_url(f"{service.url}/")
        page.set_input_files("#files", {"name": "simulated-creek.csv", "mimeType": "text/csv", "buffer": content})
        save(page, "columns", page.get_by_role("heading", name="Check the columns"), 455)
        page.get_by_label("Read it as").fill(meant)
        page.keyboard.press("Enter")
        page.get_by_text("Your corrections").wait_for()
        save(page, "question", page.get_by_role("heading", name="Say what was done"), 385)
        page.get_by_label("Passes of about equal effort").click()
        page.get_by_role("button", name="Run the analysis").click()
        page.frame_locator("iframe").get_by_role("heading", name="Methods").wait_for()
        page.locator("#drawing").wait_for(state="hidden")
        save(page, "result", page.get_by_role("heading", level=1), 835)


if __name__ == "__main__":
    main()

"""Rows as a real browser shows them."""

import html
import io
import shutil
import subprocess
import tempfile
from itertools import accumulate
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
WIDTH, HEIGHT = 1920, 480
_AT_ONCE = 20
_CSS = f"""
body {{margin: 0}} section {{box-sizing: border-box; height: {HEIGHT}px; padding: 12px; overflow: hidden}}
table {{border-collapse: collapse; white-space: nowrap}} td, th {{padding: 5px 8px}}
.light {{font: 12px sans-serif; text-align: right}} .light th {{border-bottom: 1px solid}}
.light tr:nth-child(even) {{background: #f2f2f2}}
.dark {{font: 13px monospace; background: #1e1e1e; color: #ccc}} .dark td {{border-bottom: 1px solid #444}}
.dark th {{color: #6cf; text-align: left}}
.clipped {{font: 13px sans-serif; color: #333}} .clipped th {{background: #246; color: white}}
.clipped td, .clipped th {{border: 1px solid #bbb; max-width: 84px; overflow: hidden; text-overflow: ellipsis}}
"""
STYLES = ("light", "dark", "clipped", "jpeg")


def table_of(frame):
    lines = ["<tr>" + "".join(f"<th>{html.escape(name)}" for name in ["", *frame.columns])]
    for number, row in enumerate(frame.astype(str).to_numpy()):
        lines.append(f"<tr><td>{number}" + "".join(f"<td>{html.escape(cell)}" for cell in row))
    return f"<table>{''.join(lines)}</table>"


def screenshots(shown):
    """A file for each pair of a style and some HTML. A JPEG is the light style at 3/4 size, as a forum keeps it."""
    for at in range(0, len(shown), _AT_ONCE):
        some = shown[at : at + _AT_ONCE]
        body = "".join(f"<section class={style.replace('jpeg', 'light')}>{each}</section>" for style, each in some)
        whole = _rendered(f"<!doctype html><meta charset=utf-8><style>{_CSS}</style>{body}", (len(some) + 1) * HEIGHT)
        for place, (style, _) in enumerate(some):
            picture = whole.crop((0, place * HEIGHT, WIDTH, (place + 1) * HEIGHT))
            if style == "jpeg":
                yield saved(picture.resize((WIDTH * 3 // 4, HEIGHT * 3 // 4), Image.Resampling.LANCZOS), "JPEG")
            else:
                yield saved(picture, "PNG")


def saved(picture, kind, **options):
    picture.save(stream := io.BytesIO(), kind, **options)
    return stream.getvalue()


def _rendered(page, height):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "page.html").write_text(page, encoding="utf-8")
        offline = ["--disable-background-networking", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND"]
        options = ["--headless", "--no-sandbox", "--disable-gpu", "--hide-scrollbars", f"--user-data-dir={folder}"]
        shot = [f"--window-size={WIDTH},{height}", f"--screenshot={folder / 'page.png'}"]
        command = [BROWSER, *offline, *options, *shot, (folder / "page.html").as_uri()]
        subprocess.run(command, check=True, capture_output=True, timeout=200)
        return Image.open(folder / "page.png").convert("RGB")


def drawn(lines, size=16, ink="black", ground="white", mode="RGB"):
    """Rows of cells with no browser, for tests that are about something else."""
    font = ImageFont.load_default(size)
    edges = list(
        accumulate((max(map(font.getlength, column)) + 2 * size for column in zip(*lines, strict=True)), initial=size)
    )
    picture = Image.new(mode, (int(edges[-1]), 2 * size * (len(lines) + 1)), ground)
    for row, line in enumerate(lines):
        for left, cell in zip(edges, line, strict=False):
            ImageDraw.Draw(picture).text((left, size + 2 * size * row), cell, ink, font)
    return picture

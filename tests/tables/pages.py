"""One table in forms that no reader or shape knows. Each function gives the file's bytes."""

import json
import random
import textwrap
from html import escape
from urllib.parse import quote, urlencode

from tests.tables.disguises import records
from tests.tables.exports import page

FILLER = "the quick study of 3 old towns in 2019 found that it was no small thing to be there at all"


def each(frame, row, cell, between=""):
    lines = (between.join(cell.format(name=escape(n), value=escape(v)) for n, v in r.items()) for r in records(frame))
    return "".join(row.format(line, i=i) for i, line in enumerate(lines, 1))


def in_another_order(frame):
    return frame[random.Random(0).sample(list(frame.columns), frame.shape[1])]


def chunked(frame):
    payload = json.dumps({"rows": records(frame)})
    return "".join(
        f"<script>feed.push([1,{json.dumps(payload[i : i + 2048])}])</script>" for i in range(0, len(payload), 2048)
    )


def shop_cards(frame):
    chance, cards = random.Random(0), []
    for i, row in enumerate(records(in_another_order(frame))):
        fields = [f"<dt>{escape(name)}</dt><dd>{escape(value)}</dd>" for name, value in row.items() if value]
        fields.insert(3, f"<p>{' '.join(chance.choices(FILLER.split(), k=chance.randrange(40)))}</p>")
        stars = f"<span>{chance.randrange(1, 6)} stars</span><span>{chance.randrange(900)} views</span>"
        cards.append(f'<article class="col-md-4" id="r{i}">{stars}<dl>{"".join(fields)}</dl></article>')
    return page("".join(cards))


def with_thousands(frame):
    return frame.map(lambda cell: f"{int(cell):,}" if cell.isdigit() and len(cell) > 4 else cell)


def in_own_words(frame):
    chance = random.Random(0)

    def told(row):
        cells = chance.sample([cell for cell in row.values() if cell], sum(map(bool, row.values())))
        return ", ".join(f"{chance.choice(['also', 'then', 'with', 'and'])} {cell}" for cell in cells)

    return "\n\n".join(f"Here is one more that came my way: {told(row)}." for row in records(frame)).encode()


def js_object(row):
    return "{" + ",".join(f"{chr(97 + i)}:{v if v.isdigit() else repr(v)}" for i, v in enumerate(row.values())) + "}"


def quoted_mail(frame):
    lines = (
        line for row in records(frame) for line in textwrap.wrap(" / ".join(row.values()), 60, break_on_hyphens=False)
    )
    return ("On Monday you wrote:\n" + "".join(f"> {line}\n" for line in lines)).encode()


PAGES = {
    "grid of divs": lambda f: page(each(f, '<div role="row">{}</div>', '<div role="gridcell">{value}</div>')),
    "heading in each cell": lambda f: page(
        f"<table>{each(f, '<tr>{}</tr>', '<td><b>{name}</b> {value}</td>')}</table>"
    ),
    "json in chunks": lambda f: page(chunked(f)),
    "escaped script": lambda f: page(f"<script>{escape(json.dumps(records(f)))}</script>"),
    "cards with other text": shop_cards,
    "a table for each row": lambda f: page(each(f, "<table>{}</table>", "<tr><th>{name}<td>{value}")),
    "numbered list": lambda f: page(each(with_thousands(f), "<p>{i}. {}</p>", "{value}", " · ")),
    "attributes": lambda f: page(each(f, "<div {}></div>", 'data-{name}="{value}"', " ")),
    "form fields": lambda f: page(each(f, "<form>{}</form>", '<input name="{name}" value="{value}">')),
    "minified script": lambda f: f"!function(){{var n=[{','.join(map(js_object, records(f)))}];go(n)}}();".encode(),
    "percent-encoded state": lambda f: page(f'<div data-state="{quote(json.dumps(records(f)))}"></div>'),
    "server log": lambda f: "".join(
        f"10:{i % 60:02}:07 GET /add?{urlencode(row, quote_via=quote)} 200\n" for i, row in enumerate(records(f))
    ).encode(),
    "yaml": lambda f: "".join("- " + "  ".join(f"{n}: {v}\n" for n, v in r.items()) for r in records(f)).encode(),
    "forum post": lambda f: "".join(
        "[tr]" + "".join(f"[td]{v}[/td]" for v in row.values()) + "[/tr]" for row in records(in_another_order(f))
    ).encode(),
    "latex": lambda f: "".join(" & ".join(row.values()) + " \\\\\n" for row in records(f)).encode(),
    "box drawing": lambda f: "".join("│ " + " │ ".join(row.values()) + " │\n" for row in records(f)).encode(),
    "svg": lambda f: ("<svg>" + each(f, '<g y="{i}">{}</g>', "<text>{value}</text>") + "</svg>").encode(),
    "sentences": lambda f: (
        " ".join(", and ".join(f"its {n} is {v}" for n, v in row.items()) + "." for row in records(f)).upper().encode()
    ),
    "quoted mail": quoted_mail,
    "each row in its own words": in_own_words,
}


def masked(frame):
    """Only the columns of words, under other names, with the first and last character of each cell."""
    words = frame[[name for name in frame if frame[name].str.contains("[a-z]{3}").mean() > 0.3]]
    hidden = words.map(lambda cell: cell[0] + "*" * (len(cell) - 2) + cell[-1] if len(cell) > 3 else cell)
    return hidden.set_axis([f"field {i}" for i in range(words.shape[1])], axis=1)


def unrelated(seed, table):
    """A page of prose that uses many a table's labels, with a script, a list of numbers and another table's rows."""
    chance = random.Random(seed)
    common = "private public sales services management single married white other unknown may education retail"
    words = [*FILLER.split() * 12, *common.split(), *(f"{chance.getrandbits(24):x}" for _ in range(200))]
    prose = "".join(f'<p class="c{i}">{" ".join(chance.choices(words, k=70))}</p>' for i in range(chance.randrange(60)))
    numbers = [chance.randrange(10 ** chance.randrange(1, 7)) for _ in range(chance.randrange(400))]
    rows = table.sample(chance.randrange(1, 40), random_state=seed)
    listed = each(rows, "<li>{}</li>", '<span class="cell">{value}</span>') if seed % 3 else rows.to_html()
    return page(f"{prose}<script>chart({numbers})</script>{listed}")

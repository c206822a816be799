"""A made-up mailing list, and letters to it."""

from email.message import EmailMessage

import numpy as np
import pandas as pd

DOMAIN = "post.vendor.example"
DECOYS = ("--decoys", 5, "--decoy-domain", DOMAIN)
_CITIES = {"Leeds": "UK", "Bath": "UK", "Lyon": "FR", "Nice": "FR", "Bonn": "DE", "Kiel": "DE"}


def contacts(rows, seed=0, edition="2026-10"):
    """Row i is the same person at any size. Bands follow spend, countries follow cities, and ids are in order."""

    def draw(salt, labels):
        return np.random.default_rng([seed, salt]).choice(list(labels), rows)

    def words(salt):
        return ["".join(parts).title() for parts in zip(*(draw(salt + i, _SYLLABLES) for i in range(4)), strict=True)]

    first, last, city = draw(1, ("Anna", "Ben", "Carla", "Dev", "Eva", "Finn")), words(10), draw(2, _CITIES)
    spend = draw(3, range(100, 9000))
    return pd.DataFrame(
        {
            "contact_id": [f"K{i:06d}" for i in range(rows)],
            "first_name": first,
            "last_name": last,
            "email": [f"{a}.{b}{i}@{b}.example".lower() for i, (a, b) in enumerate(zip(first, last, strict=True))],
            "phone": [f"+44 20 {4_000_000 + 7 * i}" for i in range(rows)],
            "street": [f"{i % 90 + 1} {name} Road" for i, name in enumerate(words(20))],
            "city": city,
            "country": [_CITIES[name] for name in city],
            "job": draw(4, ("buyer", "engineer", "manager", "teacher", "nurse")),
            "channel": draw(5, ("shop", "fair", "referral", "search")),
            "spend": spend,
            "band": np.where(spend < 3000, "low", "high"),
            "do_not_contact": draw(6, ("no", "no", "yes")),
            "edition": edition,
        }
    )


_SYLLABLES = [consonant + vowel for consonant in "bdghklmnprstvz" for vowel in "aeiou"]


def decoys_in(copy, column="email"):
    return copy[copy[column].str.contains(DOMAIN, regex=False)]


def letter(to, sender="offers@broker.example", date="Tue, 03 Nov 2026 09:30:00 +0100", text="Buy now.", html=None):
    message = EmailMessage()
    message["From"], message["To"], message["Subject"], message["Date"] = f"Offers <{sender}>", to, "An offer", date
    message.set_content(text)
    if html:
        message.add_alternative(html, subtype="html")
    return message

"""Turns a saved profile page into an anonymous career (section 3.4.1 of Dimartino's thesis).

A page has a <section> for each kind of item, such as `education-section`, with an <li> for each
item.
"""

import hashlib
import hmac
import re
from collections.abc import Iterator
from pathlib import Path

from bs4 import BeautifulSoup, Tag

from casestudy.careers import Career, Item
from rps import InputError

_SECTIONS = {
    "education": "EducationItem",
    "experience": "ExperienceItem",
    "certifications": "CertificationItem",
    "volunteering": "OtherItem",
}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DEGREE = re.compile(r"(?i)\b(?:[BM]\.?(?:Sc|A|S|Eng|Phil|BA|Res)|Ph\.?D|bachelor|master|doctor)\b")
_CONTACT = r"\S+@\S+\.\w+|(?:https?://|www\.)\S+|(?<!\w)\+?\(?\d(?:[ ().-]{0,2}\d){8,}"


def extract(page: Path, secret: bytes) -> Career:
    """Return the anonymous career on a saved profile page.

    The member's name, email addresses, links and phone numbers are left out, in free text too. The
    career's key is a keyed hash of the page: without the secret, nobody can test which page a
    career came from.
    """
    try:
        content = page.read_bytes()
    except OSError as error:
        raise InputError(f"{page}: cannot be read: {error.strerror}") from None
    soup = BeautifulSoup(content, "html.parser")
    names = re.findall(r"\w{2,}", _text(soup, "h1, .full-name"))
    private = re.compile(
        "|".join([_CONTACT, *(rf"\b{re.escape(name)}\b" for name in names)]), re.IGNORECASE
    )

    def public(node: Tag, selector: str | None) -> str:
        return private.sub("[removed]", _text(node, selector))

    items = []
    for section, kind in _SECTIONS.items():
        for entry in soup.select(f"#{section}-section li:not(li li)"):
            title = public(
                entry,
                ".degree, .pv-entity__degree-name" if section == "education" else ".title, h3",
            )
            dates = list(
                _dates(
                    when := _text(
                        entry, ".date-range, .pv-entity__dates, .pv-entity__date-range, time"
                    )
                )
            )
            ongoing = re.search(r"(?i)present|now", when)
            items.append(
                Item(
                    "Degree" if section == "education" and _DEGREE.search(title) else kind,
                    title,
                    public(
                        entry,
                        ".school, .company, .pv-entity__school-name, .pv-entity__secondary-title",
                    ),
                    public(entry, ".major, .pv-entity__fos"),
                    dates[0] if dates else "",
                    dates[-1] if dates and not ongoing else "",
                )
            )
    if not items:
        raise InputError(
            f"{page}:1: no education or experience section; save the whole profile page as HTML"
        )
    skills = tuple(
        dict.fromkeys(
            filter(None, (public(skill, None) for skill in soup.select("#skills-section li")))
        )
    )
    key = hmac.new(secret, content, hashlib.sha256).hexdigest()[:16]
    return Career(
        key, tuple(items), skills, public(soup, ".headline"), public(soup, "#summary-section p")
    )


def _text(node: Tag, selector: str | None) -> str:
    found = node.select_one(selector) if selector else node
    for label in found.select(".visually-hidden") if found else ():
        label.extract()
    return " ".join(found.get_text(" ").split()) if found else ""


def _dates(text: str) -> Iterator[str]:
    date = rf"(?i)(?:({'|'.join(_MONTHS)})\w*\.? )?\b((?:19|20)\d\d)\b"
    for month, year in re.findall(date, text):
        yield f"{year}-{_MONTHS.index(month.lower()) + 1 if month else 1:02}-01"

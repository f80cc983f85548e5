"""Rewrites nonstandard XPath, which other RML engines accept, to standard XPath."""

import re

_NAME = r"[^\W\d][\w.-]*"
_TOKEN = re.compile(
    rf"""(?x) '[^']*' | "[^"]*" | Q\{{[^}}]*\}} (?: {_NAME} | \* ) | \d+ (?: [eE][+-]?\d+ )?
    | (?P<axis> @ | {_NAME} \s* :: )
    | (?: {_NAME} | \* ) : (?: {_NAME} | \* ) | [$?] {_NAME}
    | (?P<name> {_NAME} ) | \S"""
)
_OF_NO_ELEMENT = ("@", "attribute", "namespace")  # axes


def with_names_as_written(path: str) -> str:
    """Rewrite each unprefixed element name so that it matches in any default namespace.

    A name is told from an operator by the token before it (XPath 1.0, section 3.7).

    >>> with_names_as_written("count(a/b:c[@d and div])")
    "count(*[name()='a']/b:c[@d and *[name()='div']])"
    """
    previous, follows_operand = "", False

    def rewritten(token: re.Match[str]) -> str:
        nonlocal previous, follows_operand
        text, is_element = token[0], False
        if follows_operand and (token["name"] or text == "*"):  # an operator
            follows_operand = text in ("cast", "castable", "instance", "treat")
        elif token["name"]:
            follows_operand = not re.match(r"\s*[({$]", path[token.end() :])
            is_element = follows_operand and previous.rstrip(": ") not in _OF_NO_ELEMENT
        else:
            follows_operand = not token["axis"] and (len(text) > 1 or text in ")]}.*0123456789")
        previous = text if token["axis"] else ""
        return f"*[name()='{text}']" if is_element else text

    return _TOKEN.sub(rewritten, path)


def with_attribute_step(path: str) -> str:
    """Turn the XPath shorthand `item@id`, which Morph-KGC accepts, into `item/@id`."""
    return re.sub(r"^([\w.:/-]*\w)@([\w.:-]+)$", r"\1/@\2", path)

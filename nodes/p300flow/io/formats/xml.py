"""XML, read without entity expansion."""

from pathlib import Path
from xml.etree import ElementTree

import defusedxml
import defusedxml.ElementTree

from p300flow.server.errors import InputError, blaming
from p300flow.server.files import read_text

MOST_BYTES = 16 << 20


def parse_xml(text: str) -> ElementTree.Element:
    try:
        root: ElementTree.Element = defusedxml.ElementTree.fromstring(text.lstrip())
    except defusedxml.DefusedXmlException as error:
        raise InputError("its XML declares entities, which are not read") from error
    except ElementTree.ParseError as error:
        raise InputError(f"its XML is malformed: {error}") from error
    return root


def read_xml(path: Path) -> ElementTree.Element:
    text = read_text(path, MOST_BYTES)
    with blaming(path):
        return parse_xml(text)

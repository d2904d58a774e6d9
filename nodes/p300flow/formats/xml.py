"""XML, read without entity expansion."""

from xml.etree import ElementTree

import defusedxml
import defusedxml.ElementTree

from p300flow.core.errors import InputError


def parse_xml(text: str) -> ElementTree.Element:
    try:
        root: ElementTree.Element = defusedxml.ElementTree.fromstring(text.lstrip())
    except defusedxml.DefusedXmlException as error:
        raise InputError("its XML declares entities, which are not read") from error
    except ElementTree.ParseError as error:
        raise InputError(f"its XML is malformed: {error}") from error
    return root

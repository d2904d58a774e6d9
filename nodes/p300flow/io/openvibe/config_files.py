"""OpenViBE's settings override files, spatial filters and LDA classifiers."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.io.formats.xml import read_xml
from p300flow.server.errors import InputError
from p300flow.server.files import read_text

TARGET, NON_TARGET = "OVTK_StimulationId_Target", "OVTK_StimulationId_NonTarget"


def read_overrides(path: Path) -> list[str]:
    root = read_xml(path)
    if root.tag != "OpenViBE-SettingsOverride":
        raise InputError(f"{path} is not an OpenViBE settings file")
    return [(value.text or "").strip() for value in root.findall("SettingValue")]


def spatial_filter(settings: list[str], matrix_file: Path | None = None) -> Array:
    """The Spatial Filter box's matrix, (n_outputs, n_inputs). A matrix file wins over the box's own numbers."""
    try:
        if matrix_file:
            return _matrix(read_text(matrix_file))
        return _numbers(settings[0]).reshape(int(settings[1]), int(settings[2]))
    except (ValueError, IndexError) as error:
        raise InputError(f"a spatial filter's coefficients do not match its size: {error}") from error


def read_classifier(path: Path) -> dict[str, tuple[Array, float]]:
    """Each class's weights and bias, by the name of its stimulation."""
    root = read_xml(path)
    configs = root.findall("OpenViBE-Classifier/LDA/Class-config-list/Class-config")
    if root.get("FormatVersion") != "4" or not configs:
        raise InputError(f"{path.name} is not an LDA classifier in OpenViBE's format 4; train it again")
    names = [(element.text or "").strip() for element in root.findall("Stimulations/Class-Stimulation")]
    try:
        classes = [
            (_numbers(config.findtext("Weights") or ""), float(config.findtext("Bias") or "")) for config in configs
        ]
        return dict(zip(names, classes, strict=True))
    except ValueError as error:
        raise InputError(f"{path.name} is damaged: {error}") from error


def spatial_filter_text(matrix: Array) -> str:
    root = ElementTree.Element("OpenViBE-SettingsOverride")
    for value in ("".join(f"{number:.16e} " for number in matrix.ravel()), *matrix.shape, ""):
        add_element(root, "SettingValue", value)
    return as_text(root)


def classifier_text(weights: Array, bias: float) -> str:
    """Any linear model, as an LDA whose second class always scores 0."""
    root = ElementTree.Element("OpenViBE-Classifier-Box", FormatVersion="4", Creator="p300flow", CreatorVersion="1")
    add_element(root, "Strategy-Identifier", "Native").set("class-id", "(0xffffffff, 0xffffffff)")
    # Misspelt as OpenViBE has it.
    add_element(root, "Algorithm-Identifier", "Linear Discrimimant Analysis (LDA)").set(
        "class-id", "(0x2ba17a3c, 0x1bd46d84)"
    )
    stimulations = add_element(root, "Stimulations")
    for number, name in enumerate((TARGET, NON_TARGET)):
        add_element(stimulations, "Class-Stimulation", name).set("class-id", str(number))
    lda = add_element(add_element(root, "OpenViBE-Classifier"), "LDA")
    lda.set("version", "1")
    add_element(lda, "Classes", "0 1 ")
    configs = add_element(lda, "Class-config-list")
    for own_weights, own_bias in ((weights, bias), (0 * weights, 0.0)):
        config = add_element(configs, "Class-config")
        # OpenViBE would read a trailing space as one more weight.
        add_element(config, "Weights", "".join(f" {number:.16e}" for number in own_weights))
        add_element(config, "Bias", repr(own_bias))
    return as_text(root)


def _matrix(text: str) -> Array:
    """OpenViBE's text form: the quoted labels of each dimension in brackets, and then each row in brackets."""
    lists = re.findall(r"\[([^][]*)\]", re.sub(r'"[^"]*"', "label", re.sub(r"^\s*#.*", "", text, flags=re.MULTILINE)))
    labels, rows = ([entry for entry in lists if ("label" in entry) == wanted] for wanted in (True, False))
    n_outputs, n_inputs = (len(label.split()) for label in labels)
    return _numbers(" ".join(rows)).reshape(n_outputs, n_inputs)


def _numbers(text: str) -> Array:
    numbers = np.array(text.replace(";", " ").split(), dtype=np.float64)
    if not np.isfinite(numbers).all():
        raise ValueError("a value is not a number")
    return numbers


def add_element(parent: ElementTree.Element, tag: str, text: object = None) -> ElementTree.Element:
    child = ElementTree.SubElement(parent, tag)
    child.text = None if text is None else str(text)
    return child


def as_text(root: ElementTree.Element) -> str:
    ElementTree.indent(root, "\t")
    return ElementTree.tostring(root, encoding="unicode", short_empty_elements=False) + "\n"

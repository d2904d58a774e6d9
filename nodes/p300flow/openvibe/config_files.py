"""OpenViBE's settings override files, spatial filters and LDA classifiers."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.core.errors import InputError
from p300flow.formats.xml import read_xml

TARGET, NON_TARGET = "OVTK_StimulationId_Target", "OVTK_StimulationId_NonTarget"


def read_overrides(path: Path) -> list[str]:
    root = read_xml(path)
    if root.tag != "OpenViBE-SettingsOverride":
        raise InputError(f"{path} is not an OpenViBE settings file")
    return [(value.text or "").strip() for value in root.findall("SettingValue")]


def spatial_filter(settings: list[str]) -> Array:
    """The Spatial Filter box's matrix, (n_outputs, n_inputs)."""
    try:
        return _numbers(settings[0]).reshape(int(settings[1]), int(settings[2]))
    except (ValueError, IndexError) as error:
        raise InputError(f"a spatial filter's coefficients do not match its size: {error}") from error


def read_classifier(path: Path) -> dict[str, tuple[Array, float]]:
    """Each class's weights and bias, by the name of its stimulation."""
    root = read_xml(path)
    configs = root.findall("OpenViBE-Classifier/LDA/Class-config-list/Class-config")
    if root.get("FormatVersion") != "4" or not configs:
        raise InputError(f"{path.name} is not an LDA classifier in OpenViBE's format 4; train it again")
    names = [(own.text or "").strip() for own in root.findall("Stimulations/Class-Stimulation")]
    try:
        classes = [(_numbers(own.findtext("Weights") or ""), float(own.findtext("Bias") or "")) for own in configs]
        return dict(zip(names, classes, strict=True))
    except ValueError as error:
        raise InputError(f"{path.name} is damaged: {error}") from error


def spatial_filter_text(matrix: Array) -> str:
    root = ElementTree.Element("OpenViBE-SettingsOverride")
    for value in ("".join(f"{number:.16e} " for number in matrix.ravel()), *matrix.shape, ""):
        _add(root, "SettingValue", value)
    return _text(root)


def classifier_text(weights: Array, bias: float) -> str:
    """Any linear model, as an LDA whose second class always scores 0."""
    root = ElementTree.Element("OpenViBE-Classifier-Box", FormatVersion="4", Creator="p300flow", CreatorVersion="1")
    _add(root, "Strategy-Identifier", "Native").set("class-id", "(0xffffffff, 0xffffffff)")
    # Misspelt as OpenViBE has it.
    _add(root, "Algorithm-Identifier", "Linear Discrimimant Analysis (LDA)").set("class-id", "(0x2ba17a3c, 0x1bd46d84)")
    stimulations = _add(root, "Stimulations")
    for number, name in enumerate((TARGET, NON_TARGET)):
        _add(stimulations, "Class-Stimulation", name).set("class-id", str(number))
    lda = _add(_add(root, "OpenViBE-Classifier"), "LDA")
    lda.set("version", "1")
    _add(lda, "Classes", "0 1 ")
    configs = _add(lda, "Class-config-list")
    for own_weights, own_bias in ((weights, bias), (0 * weights, 0.0)):
        config = _add(configs, "Class-config")
        # OpenViBE would read a trailing space as one more weight.
        _add(config, "Weights", "".join(f" {number:.16e}" for number in own_weights))
        _add(config, "Bias", repr(own_bias))
    return _text(root)


def _numbers(text: str) -> Array:
    numbers = np.array(text.replace(";", " ").split(), dtype=np.float64)
    if not np.isfinite(numbers).all():
        raise ValueError("a value is not a number")
    return numbers


def _add(parent: ElementTree.Element, tag: str, text: object = None) -> ElementTree.Element:
    child = ElementTree.SubElement(parent, tag)
    child.text = None if text is None else str(text)
    return child


def _text(root: ElementTree.Element) -> str:
    ElementTree.indent(root, "\t")
    return ElementTree.tostring(root, encoding="unicode", short_empty_elements=False) + "\n"

"""Optional dependencies."""

from importlib.util import find_spec

from p300flow.server.errors import InputError

MODULES = {
    "sklearn": ("sklearn", "skops"),
    "svm": ("sklearn",),
    "report": ("jinja2", "matplotlib", "mne"),
    "formats": ("mne",),
    "monitor": ("flask", "prometheus_client", "waitress"),
    "speller": ("pygame", "platformdirs", "pyttsx3", "filelock", "py3langid", "soundfile"),
    "amplifier": ("brainflow",),
    "estimators": ("sklearn",),
    "neural": ("torch", "transformers"),
    "dask": ("distributed",),
}


def require(extra: str, purpose: str) -> None:
    if missing := [module for module in MODULES[extra] if find_spec(module) is None]:
        raise InputError(
            f'{purpose} needs {" and ".join(missing)}: in p300flow\'s source folder, run pip install ".[{extra}]"'
        )

from p300flow import api
from p300flow.cli.options import GraphArgument, Settings, parse_settings


def check(graph: GraphArgument, settings: Settings = None) -> None:
    """Validate a graph and draw it as text."""
    print(api.check(graph, parse_settings(settings)))

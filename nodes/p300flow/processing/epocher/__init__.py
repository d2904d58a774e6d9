from p300flow.processing.epocher.node import Epocher

__all__ = ["Epocher"]

from p300flow.decoding.epocher.node import Epocher

__all__ = ["Epocher"]

from p300flow.processing.voter.node import Voter

__all__ = ["Voter"]

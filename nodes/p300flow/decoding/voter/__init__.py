from p300flow.decoding.voter.node import Voter

__all__ = ["Voter"]

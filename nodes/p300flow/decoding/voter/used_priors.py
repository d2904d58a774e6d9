"""Whether a neural model answers in time is chance, and a restarted voter must still decide each trial as before."""

import msgspec

from p300flow.decoding.voter.writing import Expected
from p300flow.server.plain import decode_array, encode_array

# Far more trials than can begin between two checkpoints.
MOST_KEPT = 16


class UsedPriors(msgspec.Struct):
    by_trial: dict[str, Expected] = {}
    has_news: bool = False

    def settle(self, trial: str, expected: Expected) -> Expected:
        """What that trial had before a restart, or else what it has now."""
        if trial not in self.by_trial:
            self.by_trial, self.has_news = dict([*self.by_trial.items(), (trial, expected)][-MOST_KEPT:]), True
        return self.by_trial[trial]

    def news(self) -> bytes | None:
        has_news, self.has_news = self.has_news, False
        return msgspec.msgpack.encode(self, enc_hook=encode_array) if has_news else None

    @classmethod
    def of(cls, news: bytes) -> "UsedPriors":
        return msgspec.msgpack.decode(news, type=cls, dec_hook=decode_array)

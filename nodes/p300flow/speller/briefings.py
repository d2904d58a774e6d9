"""What the carer is told, in plain words."""

from typing import Any

from p300flow.speller.drawing import STATES
from p300flow.speller.scenes import Briefing

WARNING = (
    "The screen will flash several times a second. Flashing light can cause seizures in people with photosensitive "
    "epilepsy: if anyone watching may have it, ask a doctor first. Space stops the flashing at any time. "
    "This is not a medical device, and must not be anyone's only way to call for help."
)
NEXT = {
    "calibrating": "Press Space to calibrate. The person looks at the marked letter, and silently counts its flashes.",
    "learning": "Press Space to start. The first letters show as dots, and are filled in once the response is learnt.",
    "ready": "Press Space to start. The person looks at what they want, and counts its flashes in silence.",
}


def welcome(status: dict[str, Any], obstacle: str | None, message: str, reason: str) -> Briefing:
    """reason: why the flashing has stopped, if the carer did not stop it."""
    if not status:
        paragraphs = ["Waiting for p300flow's decoder to start."]
    else:
        found = f"The EEG comes from the stream {status['eeg']}." if status.get("eeg") else "No EEG has been found yet."
        paragraphs = [reason or found, *_advice(status, obstacle)]
        paragraphs += [] if obstacle else [NEXT.get(status.get("model", ""), NEXT["ready"]), "Escape quits."]
    return Briefing("Before you start", tuple(paragraphs), WARNING, message, _electrodes(status))


def trouble(status: dict[str, Any], obstacle: str, message: str) -> Briefing:
    paragraphs = (*_advice(status, obstacle), "Nothing is typed meanwhile. It will go on by itself.")
    return Briefing("Flashing has stopped", paragraphs, "", message, _electrodes(status))


def _advice(status: dict[str, Any], obstacle: str | None) -> list[str]:
    if obstacle and obstacle.startswith("No EEG"):
        return ["No EEG is coming in. Switch the amplifier on, and start the program that streams it."]
    if obstacle:
        return [obstacle]
    faulty = [f"{name} ({STATES.get(state, state)})" for name, state in _electrodes(status) if state != "good"]
    if faulty:
        return [f"Check {', '.join(faulty[:8])}: part the hair, add gel, and see that the lead is plugged in."]
    return ["All the electrodes look good."] if status.get("electrodes") else []


def _electrodes(status: dict[str, Any]) -> tuple[tuple[str, str], ...]:
    return tuple(status.get("electrodes", {}).items())

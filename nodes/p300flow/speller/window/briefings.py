"""What the carer is told, in plain words, with what to do."""

from collections.abc import Sequence
from typing import Any

from p300flow.speller.window.drawing import STATES
from p300flow.speller.window.scenes import Briefing

WARNING = (
    "The screen will flash several times a second. Flashing light can cause seizures in people with photosensitive "
    "epilepsy: if anyone watching may have it, ask a doctor first. Space stops the flashing, and Escape quits. "
    "This is not a medical device, and must not be anyone's only way to call for help."
)
NEXT = {
    "calibrating": "Press Space to calibrate. The person watches for the marked letter, and counts it in silence.",
    "learning": "Press Space to start. The first letters show as dots, and are filled in once the response is learnt.",
    "ready": "Press Space to start. The person watches for what they want, and counts its flashes in silence.",
}
AWAY = "The flashing stopped because another window was chosen. Click on this one first."
NOT_LEARNT = "No response has been found yet. Check the electrodes, or start again without --learn."
TRAINING_FAILED = "The calibration could not be used. Check the electrodes and the amplifier, and then try it again."
NO_RESPONSE = (
    "The calibration found no response, so little or nothing will be written. That says nothing of whether the person "
    "is aware. Check the electrodes, and start again with --calibrate."
)
_RESTART = "If this lasts a minute, press Escape and start again."
# By the topics of the status, and those of `Link.obstacle`.
TROUBLES = {
    "silent": f"p300flow's decoder is not running. It is being started. {_RESTART} After a change of cap or "
    "amplifier, add --calibrate.",
    "several": "Several p300flow decoders are running. Stop the others, or name the machine with --host.",
    "unheard": f"The decoder is getting ready. {_RESTART}",
    "nodes": f"The decoder is getting ready. {_RESTART}",
    "progress": f"The decoder has got stuck. {_RESTART}",
    "eeg": "No EEG is coming in. Switch the amplifier on, and start the program that streams it.",
    "markers": f"The decoder has lost track of the flashes. {_RESTART}",
    "amplitude": "The EEG is flat, or far from its usual size. Check that the cap is on and its leads are plugged in.",
    "electrodes": "Too many electrodes have no good signal. Check the reference and the ground, and then add gel.",
    "noise": "The EEG is very noisy. Check the cap, and help the person to relax the jaw and the neck.",
    "calibration": "The calibration is poor, so writing will be slow. Check the electrodes, and start again with "
    "--calibrate.",
}
# Why nothing was chosen, by the kind of the decision's reason.
NOT_CHOSEN = (
    dict.fromkeys(("not_attending", "unsure", "tie"), "Nothing was chosen.")
    | dict.fromkeys(("noisy", "strange", "gain", "lacks_channels", "unscored"), "Nothing was chosen. Check the cap.")
    | {"faulty_stream": "Nothing was chosen. The EEG is not arriving properly: check the amplifier's link."}
    | {"no_response": "Nothing was chosen. The calibration found no response: check the cap, and calibrate again."}
)
INTERRUPTED = "That was interrupted. Choose it again."
REFUSALS = {
    "full": "The message is full. Speak it or clear it to go on.",
    "unknown": "Some letters were never found, and have been taken out. Check the message, and choose Speak again.",
    "nothing": "",
}


def hazard(hazards: Sequence[str]) -> Briefing:
    paragraphs = (
        *hazards,
        "That makes a seizure more likely than the usual settings do, for anyone who can see the screen.",
        "Press Y to accept this risk, or press Escape and change the settings.",
    )
    return Briefing("These settings are riskier", paragraphs, WARNING, "", None)


def welcome(status: dict[str, Any], obstacle: str | None, message: str, reason: str) -> Briefing:
    """reason: why the flashing has stopped, if the carer did not stop it, or what else they should know."""
    found = [f"The EEG comes from the stream {status['eeg']}."] if status.get("eeg") else []
    paragraphs = [*([reason] if reason else found), *_advice(status, obstacle)]
    if not obstacle:
        paragraphs += [NO_RESPONSE] * (status.get("response_found") is False)
        paragraphs.append(f"{NEXT.get(status.get('model', ''), NEXT['ready'])} Escape quits.")
    return Briefing("Before you start", tuple(paragraphs), WARNING, message, _electrodes(status))


def trouble(status: dict[str, Any], obstacle: str, message: str) -> Briefing:
    paragraphs = (*_advice(status, obstacle), "Nothing is typed meanwhile. It will go on by itself.")
    return Briefing("Flashing has stopped", paragraphs, "", message, _electrodes(status))


def explain(status: dict[str, Any], obstacle: str) -> str:
    """A decoder of an earlier release gives no topic, and so has the word itself."""
    return TROUBLES.get(obstacle) or str(status.get("obstacle", obstacle))


def problem(status: dict[str, Any]) -> str:
    """The worst one that does not stop the flashing."""
    topics = status.get("topics", []) if status.get("health") == "bad" else []
    return NO_RESPONSE if status.get("response_found") is False else TROUBLES.get("".join(topics[:1]), "")


def _advice(status: dict[str, Any], obstacle: str | None) -> list[str]:
    if obstacle:
        return [explain(status, obstacle)]
    faulty = [f"{name} ({STATES.get(state, state)})" for name, state in _electrodes(status) if state != "good"]
    if faulty:
        return [f"Check {', '.join(faulty[:8])}: part the hair, add gel, and see that the lead is plugged in."]
    return ["All the electrodes look good."] if status.get("electrodes") else []


def _electrodes(status: dict[str, Any]) -> tuple[tuple[str, str], ...]:
    return tuple(status.get("electrodes", {}).items())

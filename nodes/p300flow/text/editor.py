"""What a cell does to the draft. The draft is what Speak says, all of it. Every function here is pure."""

from collections.abc import Iterable
from typing import Literal, NamedTuple, TypeAlias

import msgspec
from msgspec.structs import replace

from p300flow.text.words import END, SPACED_MARKS, WIDE_MARKS, fold, key, kind_of, whole_words

SPACE, BACKSPACE, DELETE_WORD = "SPACE", "BACKSPACE", "DELETE_WORD"
# Characters. A draft of this length can still be read whole on a small screen, so nothing unseen is spoken.
MOST_DRAFT = 300
# So many actions can be taken back or corrected.
MOST_STEPS = 50
# A guess: after this many seconds nobody remembers what an Undo would take back.
UNDO_SECONDS = 600.0
# So many drafts that were cleared, spoken or set aside can be brought back.
MOST_KEPT = 10
# Stands for a letter that will be known once the decoder has learnt the person's response.
UNKNOWN = "\N{BULLET}"
# One that is still unknown after this many selections stands for nothing.
SELECTIONS_TO_FILL_IN = 3

# `key` is a character, a space or a deletion. `digit` is one from the page of numbers, where a dot is a decimal point.
# `speak` says the draft, and `say` a text of its own. `answer` is a carer's, to a call.
# `restore` brings back an earlier draft, and `again` says the last utterance once more.
ActionKind: TypeAlias = Literal[
    "key", "digit", "word", "clear", "speak", "say", "call", "answer", "undo", "restore", "again"
]
_HEARD = ("speak", "say", "call")


class Action(msgspec.Struct, frozen=True):
    kind: ActionKind
    # The cell's symbol, its word, or what it says.
    text: str = ""
    trial: int | None = None
    # The Unix time at which it was chosen. None in the files of earlier releases.
    at: float | None = None


class Step(msgspec.Struct, frozen=True):
    action: Action
    # The draft before it.
    before: str


class Editor(msgspec.Struct, frozen=True):
    draft: str = ""
    steps: tuple[Step, ...] = ()
    is_calling: bool = False
    # The drafts that have left the screen whole, the latest last.
    kept: tuple[str, ...] = ()

    @property
    def text(self) -> str:
        return self.draft.replace(UNKNOWN, "")

    @property
    def would_retract(self) -> bool:
        """Whether an undo would take back what others have heard."""
        return bool(self.steps) and self.steps[-1].action.kind in _HEARD


class Edited(NamedTuple):
    editor: Editor
    # What to say, and whether to say instead that the last thing heard was a mistake.
    utterance: str = ""
    is_retraction: bool = False
    # Why nothing was done: the draft is full, or has unknown letters, or there was nothing to act on.
    refusal: Literal["full", "unknown", "nothing"] | None = None


def after(text: str, symbol: str, *, is_word: bool = False) -> str:
    """The text once a symbol has been chosen. A word takes the place of its own beginning, and of nothing else."""
    if is_word and symbol:
        kept = whole_words(text)
        kept = kept if key(fold(symbol)).startswith(key(fold(text[len(kept) :]))) else text
        is_joined = kept[-1:].isalnum() or kept.endswith(tuple(SPACED_MARKS)) or kept != whole_words(kept)
        return kept + END * is_joined + symbol + END
    match "blank" if is_word else kind_of(symbol):
        case "blank":
            return text
        case "backspace":
            return text[:-1]
        case "delete word":
            rest = text.rstrip().rstrip(WIDE_MARKS)
            return rest[: 1 + max(map(rest.rfind, END + WIDE_MARKS))]
        case "space" | "command":
            return text + END
    return text + symbol


def select(editor: Editor, action: Action | None, corrections: Iterable[Action] = ()) -> Edited:
    """One trial's outcome. The action comes first, since it was meant for the draft that was on the screen."""
    edited = _act(editor, action) if action else Edited(editor)
    editor = edited.editor
    for correction in corrections:
        editor = _correct(editor, correction)
    if all(step.action.text != UNKNOWN for step in editor.steps[-SELECTIONS_TO_FILL_IN:]):
        editor = without_unknown(editor)
    return edited._replace(editor=editor)


def as_of(editor: Editor, now: float) -> Editor:
    """The editor without the steps that are too old to be taken back. One that has no time counts from now."""
    steps = [replace(step, action=replace(step.action, at=step.action.at or now)) for step in editor.steps]
    old = [number for number, step in enumerate(steps) if abs(now - (step.action.at or now)) > UNDO_SECONDS]
    return replace(editor, steps=tuple(steps[old[-1] + 1 :] if old else steps))


def without_unknown(editor: Editor) -> Editor:
    steps = (step for step in editor.steps if step.action.text != UNKNOWN)
    kept = tuple(replace(step, before=step.before.replace(UNKNOWN, "")) for step in steps)
    return replace(editor, draft=editor.text, steps=kept)


def _act(editor: Editor, action: Action) -> Edited:
    draft, last = editor.draft, editor.steps[-1].action.kind if editor.steps else None
    is_backspace = action.kind in ("key", "digit") and action.text == BACKSPACE
    match "undo" if is_backspace and last == "clear" else action.kind:
        case "undo" if last:
            is_calling = editor.is_calling and last != "call"
            kept = _keeping(editor).kept if last == "restore" else editor.kept
            undone = Editor(editor.steps[-1].before, editor.steps[:-1], is_calling, kept)
            return Edited(undone, "", editor.would_retract)
        case "answer":
            return Edited(replace(editor, is_calling=False))
        case "call":
            return Edited(replace(_done(editor, action, draft), is_calling=True))
        case "say":
            return Edited(_done(editor, action, draft), action.text)
        case "speak" if UNKNOWN in draft:
            return Edited(without_unknown(editor), refusal="unknown")
        case "speak" if draft.strip():
            return Edited(_done(_keeping(editor), action, ""), draft.strip())
        case "clear" if draft:
            return Edited(_done(_keeping(editor), action, ""))
        case "restore" if last == "restore" and draft in editor.kept and len(editor.kept) > 1:
            return Edited(_done(editor, action, editor.kept[editor.kept.index(draft) - 1]))
        case "restore" if earlier := [text for text in editor.kept if text != editor.text]:
            return Edited(_done(_keeping(editor), action, earlier[-1]))
        case "key" | "digit" | "word" if (typed := _typed(editor, action)) != draft:
            is_full = len(typed) > max(MOST_DRAFT, len(draft))
            return Edited(editor, refusal="full") if is_full else Edited(_done(editor, action, typed))
    return Edited(editor, refusal="nothing")


def _keeping(editor: Editor) -> Editor:
    """The editor with its draft as the latest that Restore can bring back."""
    if not editor.text.strip():
        return editor
    others = [text for text in editor.kept if text != editor.text]
    return replace(editor, kept=(*others[1 - MOST_KEPT :], editor.text))


def _done(editor: Editor, action: Action, draft: str) -> Editor:
    """Only the last thing that was heard can be retracted, or "that was a mistake" would not say what."""
    heard = [number for number, step in enumerate(editor.steps) if step.action.kind in _HEARD]
    steps = editor.steps[heard[-1] + 1 :] if heard and action.kind in _HEARD else editor.steps
    return replace(editor, draft=draft, steps=(*steps[1 - MOST_STEPS :], Step(action, editor.draft)))


def _typed(editor: Editor, action: Action) -> str:
    """A closing mark joins the word before it, unless it may be part of a number."""
    text, symbol = editor.draft, action.text
    if action.kind != "word" and len(symbol) == 1 and symbol not in SPACED_MARKS + WIDE_MARKS:
        return text + symbol
    if action.kind != "key" or len(symbol) != 1:
        return after(text, symbol, is_word=action.kind == "word")
    follows_own_space = any(step.action.text == SPACE and step.before + END == text for step in editor.steps)
    if symbol in ".," and (not text or text[-1].isdigit() or follows_own_space):
        return text + symbol
    return text.rstrip() + symbol + END * (symbol in SPACED_MARKS)


def _correct(editor: Editor, correction: Action) -> Editor:
    """Puts one addition in place of another, if the person has only added to it since."""
    place = next((n for n, step in enumerate(editor.steps) if step.action.trial == correction.trial), None)
    if place is None or not (_adds(correction) and _adds(editor.steps[place].action)):
        return editor
    step, *later = editor.steps[place:]
    wrong, *since = (*(own.before for own in later), editor.draft)
    # A word that was chosen in place of those letters has settled them.
    is_confirmed = any(own.action.kind == "word" and len(whole_words(own.before)) < len(wrong) for own in later)
    if is_confirmed or not all(text.startswith(wrong) for text in since) or any(s.action.kind in _HEARD for s in later):
        return editor
    right = _typed(Editor(step.before, editor.steps[:place]), correction)
    moved = (replace(own, before=right + own.before[len(wrong) :]) for own in later)
    draft, steps = right + editor.draft[len(wrong) :], (*editor.steps[:place], Step(correction, step.before), *moved)
    return replace(editor, draft=draft, steps=steps) if len(draft) <= MOST_DRAFT else editor


def _adds(action: Action) -> bool:
    is_key = action.kind in ("key", "digit")
    return action.kind == "word" or (is_key and action.text not in (BACKSPACE, DELETE_WORD))

"""What `faultcause retrain --json` prints: its progress, then the candidate's comparison."""

from pydantic import BaseModel

from faultcause.serving.hub.names import Text


class Progress(BaseModel):
    stage: Text
    done: int
    total: int


class Gate(BaseModel):
    name: str
    passed: bool
    detail: str


class Score(BaseModel):
    name: str
    candidate: float | None
    champion: float | None


class Comparison(BaseModel):
    """A candidate beside the champion that it was trained from."""

    passed: bool
    gates: list[Gate]
    scores: list[Score]
    warnings: list[str]

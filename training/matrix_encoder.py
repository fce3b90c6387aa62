"""The branch of the cause model that reads the magnitude and angle matrix along time."""

import math

import torch
from torch import Tensor, nn

from faultcause.pipeline.features import MATRIX_BASES, MATRIX_SHAPE
from faultcause.training.settings import SETTINGS

# These shape the stored weights.
STATE_WIDTH, _CHANNELS, _ROW_WIDTH = 48, 24, 53
_COLUMNS = MATRIX_SHAPE[1]
_FLOOR_PU = 0.003  # a smaller magnitude is noise
_STEP_GAIN = 20.0  # makes a change of a few per cent between instants of order one
_USUAL_LAG_TURNS = 0.125  # the matrix counts a current's angle from 45° behind its voltage


class MatrixEncoder(nn.Module):
    """Each instant is embedded alike, and two convolutions then compare it with its neighbours."""

    def __init__(self, instants: int, causes: int) -> None:
        super().__init__()
        self.embed = nn.Linear(_ROW_WIDTH, _CHANNELS)
        self.near = nn.Conv1d(_CHANNELS, _CHANNELS, 3, padding=1)
        self.far = nn.Conv1d(_CHANNELS, _CHANNELS, 3, padding=2, dilation=2)
        self.summary = nn.Linear(instants * _CHANNELS, STATE_WIDTH)
        self.head = nn.Linear(STATE_WIDTH, causes)
        self.drop = nn.Dropout(SETTINGS.matrix_dropout)

    def forward(self, cells: Tensor, bases: Tensor) -> tuple[Tensor, Tensor]:
        """The logits from the matrix alone, and the state that the trunk builds on."""
        silu = nn.functional.silu
        rows = _rows(torch.unflatten(cells, 1, (-1, _COLUMNS)), bases)
        series = silu(self.embed(rows)).transpose(1, 2)
        series = series + silu(self.near(series))
        series = series + silu(self.far(series))
        state = self.drop(silu(self.summary(self.drop(series.flatten(1)))))
        return self.head(state), state


def _rows(matrix: Tensor, bases: Tensor) -> Tensor:
    """Each instant's phasors in the forms that physics uses, with each phase's resistance."""
    missing = matrix.isnan()
    i_pu, i_turns, u_pu, u_turns = torch.split(matrix.masked_fill(missing, 0.0), [4, 4, 3, 3], 2)
    size = torch.cat([i_pu, u_pu], dim=2).clamp(0.0, 3.0)
    angle = math.tau * torch.cat([i_turns, u_turns], dim=2)
    level = (size + _FLOOR_PU).log()
    step = torch.tanh(_STEP_GAIN * (level - torch.cat([level[:, :1], level[:, :-1]], dim=1)))

    # The bases come on a logarithmic scale, where unscaled records count as 0.
    bases = bases.masked_fill(bases.isnan(), 0.0).unsqueeze(1)
    base_a, base_v = torch.split(bases, 1, dim=2)
    unit_ohm = MATRIX_BASES["matrix.base_v"] / MATRIX_BASES["matrix.base_a"]
    base_ohm = unit_ohm * torch.exp(math.log(10) * (base_v - base_a))
    cosine = torch.cos(math.tau * (u_turns - i_turns[:, :, :3] + _USUAL_LAG_TURNS))
    ohm = cosine * u_pu / (i_pu[:, :, :3] + _FLOOR_PU) * base_ohm
    resistance = ohm.sign() * (1 + ohm.abs()).log() / 2

    phasors = [level / 2, size * angle.cos(), size * angle.sin(), step]
    scale = bases.expand(-1, matrix.shape[1], -1) - 1
    return torch.cat([*phasors, missing.float(), cosine, resistance, 2 * u_pu - 1, scale], dim=2)

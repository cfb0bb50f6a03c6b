"""Choosing the board's driver. Each is imported only if it is used."""

from agent.config.board import BoardConfig
from agent.hardware.board import Board, Report


def open_board(config: BoardConfig, report: Report) -> Board:
    """Call on the running loop. `report` is first called after this returns."""
    from agent.hardware.panel import SerialPanel

    return SerialPanel(config.port, report)

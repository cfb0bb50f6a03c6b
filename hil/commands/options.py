"""The options that choose a phone."""

import argparse
from pathlib import Path

from hil.rigfile import RigFile, read_rig_file
from hil.targets.registry import TARGETS


def add_rig_options(parser: argparse.ArgumentParser) -> None:
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--rig", type=Path, metavar="FILE", help="the rig file of the phone to use")
    choice.add_argument("--target", choices=TARGETS, help="a target with its defaults (pty)")


def chosen_rig(options: argparse.Namespace) -> RigFile:
    return read_rig_file(options.rig) if options.rig else RigFile(options.target or "pty")

"""Join the dumps that LAMMPS writes one for each rank, given a % in the file name."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, zip_longest

import numpy as np

from .._errors import InputError
from .dump import DumpFile
from .dump_records import CutOff, Record, records

log = logging.getLogger("pygld")


class RankDumps(DumpFile):
    """Several files as one. The location of a frame is its number."""

    def __init__(self, name: str, parts: list[DumpFile]) -> None:
        super().__init__(parts[0].path)
        self.name, self._parts = name, parts

    def _records(self, location: int = 0) -> Iterator[Record | CutOff]:
        frames = enumerate(zip_longest(*(records(part.path) for part in self._parts)))
        for number, shares in islice(frames, location, None):
            whole = [share for share in shares if isinstance(share, Record)]
            if len(whole) < len(shares):
                yield CutOff(whole[0].step if whole else None)
                continue
            first = whole[0]
            for part, share in zip(self._parts, whole, strict=True):
                if (share.step, share.columns) != (first.step, first.columns):
                    raise InputError(
                        f"{part.name}, step {share.step}: the frame does not match step "
                        f"{first.step} of {self._parts[0].name}; the files of all ranks must "
                        "hold the same frames"
                    )
            atoms, body = sum(share.atoms for share in whole), b"".join(s.body for s in whole)
            yield replace(first, offset=number, atoms=atoms, body=body)


def join_ranks(dumps: list[DumpFile]) -> dict[DumpFile, RankDumps]:
    """For each file that holds the atoms of one rank, the files of all ranks as one.

    Such files have names that differ in one number, and start at the same step, in the same box,
    with different atoms. Independent runs of one system share their ids.
    """
    families: dict[tuple[int, str], dict[int, DumpFile]] = defaultdict(dict)
    for dump in dumps:
        for place, digits in enumerate(reversed(list(re.finditer(r"[0-9]+", dump.name)))):
            pattern = f"{dump.name[: digits.start()]}%{dump.name[digits.end() :]}"
            families[place, pattern][int(digits[0])] = dump
    joined: dict[DumpFile, RankDumps] = {}
    for (_, pattern), family in sorted(families.items()):
        parts = [family[rank] for rank in sorted(family)]
        if len(parts) < 2 or any(part in joined for part in parts) or not _share_a_frame(parts):
            continue
        if missing := set(range(len(parts))) - family.keys():
            raise InputError(
                f"{pattern}: these files hold the atoms of one MPI rank each, and that of rank "
                f"{min(missing)} is missing; name them all"
            )
        joined |= dict.fromkeys(parts, RankDumps(pattern, parts))
    if joined:
        log.info(f"{len(joined)} files hold the atoms of one MPI rank each, and are joined")
    others = [dump for dump in dumps if dump not in joined][:2]
    if len(others) == 2 and _share_a_frame(others):
        log.warning(
            f"{others[0].name} and {others[1].name} seem to hold different atoms of one run, but "
            "count as independent runs, without the pairs between them: dump into one file"
        )
    return joined


def _share_a_frame(parts: list[DumpFile]) -> bool:
    """Whether several files start with different atoms of the same frame."""
    seen, frames = np.empty(0, dtype=np.int64), set()
    for part in parts:
        if (start := part.first_ids()) is None:
            return False
        record, ids = start
        frames.add((record.step, record.box_rows, record.columns))
        if len(frames) > 1 or np.isin(ids, seen).any():
            return False
        seen = np.r_[seen, ids]
    return bool(seen.size)

"""A change of 5% in each known ground, from a baseline and from two separate inversions.

False change is the RMS over cells with rays where nothing changed. Every other ground has errors
that the visits share. No seed here had a part in any tuning.
"""

import known_faults as faults
import known_grounds as known
import numpy as np
from bench_error_bars import available
from harness import Row

import resolvex_ops as rx


def scored(ground, seed, is_local):
    size = 0.05 * (-1) ** (seed // 2)
    earlier, later, share = faults.two_visits(ground, seed, size, seed % 2, is_local=is_local)
    tomogram = rx.tomography(later, baseline=earlier)
    apart = tomogram.velocity / rx.tomography(earlier, grid=tomogram.grid).velocity - 1
    before, crossed = tomogram.velocity - tomogram.change, tomogram.coverage > 0
    shares = share(*np.meshgrid(*tomogram.grid.centers, indexing="ij"))
    inside, outside = crossed & (np.abs(shares) > 0.5), crossed & (np.abs(shares) < 0.01)
    truth, ours = size * shares, tomogram.change / before
    is_covered = np.abs(ours - truth) <= 2 * tomogram.change_std / before
    found = [later.elevation, is_covered[inside].mean(), is_covered[crossed].mean()]
    for each in ours, apart:
        found.append(100 * np.sqrt(np.mean((each - truth)[outside if is_local else crossed] ** 2)))
        found.append(each[inside] @ truth[inside] / (truth[inside] @ truth[inside]))
    warnings = [note for note in tomogram.notes if "baseline," in note or "differ much" in note]
    print(ground.__name__, is_local, np.round(found, 2), warnings, flush=True)
    return found


def rows(threads):
    if threads > 1:
        return
    grounds, peer = [*available(known.TUNED_ON + known.KEPT_OUT)], "Two inversions"
    local = np.array([scored(each, 40 + index, True) for index, each in enumerate(grounds)])
    wide = np.array([scored(each, 60 + i, False) for i, each in enumerate(grounds[:13:3])])
    for name, table in (
        ("False change, wells", local[local[:, 0] == 0]),
        ("False change, lines", local[local[:, 0] == 1]),
        ("Error, where all the ground changes", wide),
    ):
        _, inside, crossed, ours, found, theirs, they_found = table.mean(axis=0)
        ratios = table[:, 5] / table[:, 3]
        note = (
            f"{np.sum(ratios >= 2)} of {len(table)} reach 2×, the worst {ratios.min():.2g}×; "
            f"{found:.0%} of the change is found, against {they_found:.0%}; "
            f"2 std cover {inside:.0%} of it, and {crossed:.0%} of the cells with rays"
        )
        yield Row(name, peer, ours, theirs, None if table is wide else 2, unit="%", note=note)

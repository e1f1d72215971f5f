"""Where one route gives way to another. Each changes time and memory, and never the answer."""

from dataclasses import dataclass


@dataclass
class Limits:
    """Sizes and amounts of work, with the reason for each."""

    # Floating-point operations that take some seconds on one core.
    exact_work: float = 6e11
    # The same for a dense SVD, counted as rows × columns × the lesser of them.
    svd_work: float = 1e10
    # Data and unknowns up to which one eigendecomposition beats solves at several strengths.
    spectrum_data: int = 2500
    spectrum_unknowns: int = 1500
    # Data up to which the evidence comes from a factor, and data × unknowns that it may go through.
    evidence_data: int = 6000
    evidence_entries: float = 5e8
    # Entries of WF beyond which applying it again is cheaper than keeping it.
    kept_entries: float = 4e7
    # Entries of an operator that are worth reading for their signs, and for their sizes.
    signed_entries: float = 4e6
    summed_entries: float = 4e9
    # Past this many data, a kept iterate should cost about a model, and so has no data diagonal.
    diagonal_data: int = 100_000
    # Waking a thread takes about as long as this many passes of an inner loop.
    work_per_thread: int = 200_000
    # Values that Born spreads at a time, and bytes of its table of paths: both stay in cache.
    born_batch: int = 500_000
    born_table: int = 2**24
    # Cells in a cut across a grid's longest axis. A sparse factor costs the cube of that.
    factored_cut: int = 600
    # A pick file beyond these is damaged, or needs more memory as text than a machine has.
    picks: int = 10**7
    pick_bytes: int = 4 * 10**9


LIMITS = Limits()

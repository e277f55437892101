"""The C++ kernels. They write into arrays that the caller owns.

The headers in cpp/include/delayspec give the shapes. The protocols name the attributes by which a
kernel knows an argument, so that this file needs none of the packages that call it.
"""

from collections.abc import Sequence
from typing import Protocol

from delayspec._base.types import Array

class _Streams(Protocol):
    """Visibilities and their noise, as (split, baseline, time, channel)."""

    @property
    def data(self) -> Array: ...
    @property
    def variance(self) -> Array: ...
    @property
    def flags(self) -> Array: ...
    @property
    def exposure(self) -> Array | None: ...

class _Band(Protocol):
    """The taper, and the response to unit power, in each channel."""

    @property
    def taper(self) -> Array: ...
    @property
    def kappa(self) -> Array: ...

class _Operator(_Band, Protocol):
    """The steps that act on each spectrum before its delay transform."""

    @property
    def fill(self) -> Array | None: ...
    @property
    def weighting(self) -> Array | None: ...
    @property
    def most_flagged(self) -> float: ...
    @property
    def least_response(self) -> float: ...
    @property
    def response_from_exposure(self) -> bool: ...

class _Samples(Protocol):
    """The power and error bars of each pair and time."""

    @property
    def power(self) -> Array: ...
    @property
    def power_imag(self) -> Array: ...
    @property
    def errors(self) -> Array | None: ...

class _Matrices(Protocol):
    """The covariances and the window of each pair."""

    @property
    def noise(self) -> Array: ...
    @property
    def total(self) -> Array: ...
    @property
    def window(self) -> Array: ...

class _GroupRecipe(Protocol):
    """What to sum for a group; cpp/bindings/groups.cpp reads its optional parts too."""

    @property
    def pairing(self) -> str: ...
    @property
    def noise_weights(self) -> bool: ...
    @property
    def radiometer(self) -> bool: ...

class _GroupSums(Protocol):
    """A group's mergeable sums; cpp/bindings/sums.hpp reads the optional ones too."""

    @property
    def spectra(self) -> Array: ...
    @property
    def samples(self) -> Array: ...

class _TimeModes(Protocol):
    """The modes in which the times of a segment are mixed."""

    @property
    def weights(self) -> Array: ...
    @property
    def sky(self) -> Array: ...
    @property
    def notch(self) -> Array: ...

class _Bandpowers(Protocol):
    """One group's spectrum; cpp/bindings/bins.cpp reads its variances and covariances too."""

    @property
    def power(self) -> Array: ...
    @property
    def delay_pairs(self) -> Array: ...

class _Assignment(Protocol):
    """Each delay's bin, and its wavenumber if the bins are in k."""

    @property
    def bins(self) -> Array: ...
    @property
    def k(self) -> Array | None: ...

def available_instruction_sets() -> list[str]: ...
def use_instruction_set(name: str) -> None: ...
def instruction_set() -> str: ...
def start_keeping_buffers() -> None: ...
def stop_keeping_buffers() -> None: ...

class PairCrosser:
    def __init__(
        self,
        streams: _Streams,
        frequency_operator: FrequencyOperator,
        weightings: Array | None,
        noise: Array | None,
        matrices: bool,
        kept_bytes: int,
        /,
    ) -> None: ...
    def cross(
        self,
        pairs: Array,
        debias: float,
        out: _Samples,
        matrices: _Matrices | None,
        threads: int,
        /,
    ) -> tuple[int, ...]: ...
    def rescaled_power(self, pairs: Array, sigma: Array, out: Array, threads: int, /) -> None: ...

def add_times(
    samples: Array, bins: Array, square: bool, sums: Array, counts: Array, threads: int, /
) -> None: ...
def foreground_filter(half_width: float, out: Array, /) -> None: ...
def inpaint(rows: object, filter: Array, out: Array, threads: int, /) -> int: ...
def is_safe_to_map(file: int, /) -> bool: ...

class MappedRows: ...

class ChunkReader:
    def __init__(
        self, chunks: Array, columns: int, chunk_rows: int, row_bytes: int, budget: int, /
    ) -> None: ...
    def rows_are_alike(self, file: int, rows: Array, runs: Array, /) -> bool: ...
    def map(self, file: int, rows: Array, runs: Array, threads: int, /) -> MappedRows | None: ...
    def read(self, file: int, rows: Array, runs: Array, out: Array, threads: int, /) -> None: ...

def shuffle_bytes(values: Array, size: int, out: Array, /) -> None: ...
def add_table_flags(
    stored: Array, table: Array, first: Array, second: Array, out: Array, threads: int, /
) -> None: ...
def index_miriad(
    file: int, end: int, word_bytes: Array, wanted: Array, lengths: Array, /
) -> Array: ...
def read_big_endian(
    file: int, offsets: Array, word_bytes: int, out: Array, threads: int, /
) -> None: ...
def read_miriad_flags(file: int, first_bits: Array, out: Array, threads: int, /) -> None: ...

class FrequencyOperator:
    def __init__(self, described: _Operator, first_channel: int, delays: int, /) -> None: ...

class GroupEstimator:
    def __init__(
        self,
        band: _Band,
        recipe: _GroupRecipe,
        draws: Array | None,
        frequency_operator: FrequencyOperator | None,
        /,
    ) -> None: ...
    def add(
        self,
        streams: _Streams,
        time_cells: Array | None,
        weightings: Array | None,
        sums: _GroupSums,
        threads: int,
        /,
    ) -> tuple[int, ...]: ...
    def finish(
        self,
        sums: _GroupSums,
        spectra: Array,
        entries: Array,
        window: Array | None,
        signal_variance_imag: Array,
        /,
    ) -> None: ...
    def thread_bytes(self, splits: int, baselines: int, /) -> int: ...

class Segment:
    def __init__(self, group: GroupEstimator, modes: _TimeModes, baselines: int, /) -> None: ...
    def finish(
        self, sums: _GroupSums, sky_matrix: Array, threads: int, /
    ) -> tuple[float, float]: ...

class NightStack:
    def __init__(
        self,
        group: GroupEstimator,
        grid: _TimeModes,
        step: float,
        zenith_rate: float,
        splits: int,
        baselines: int,
        /,
    ) -> None: ...
    def begin_night(self, split: int, times: Array, notch: Array, /) -> None: ...
    def end_night(self, totals: Array, threads: int, /) -> None: ...
    def flat_power(self, power: Array, /) -> tuple[float, float]: ...
    def finish(
        self, sums: _GroupSums, sky_matrix: Array, pair_weights: Array, threads: int, /
    ) -> tuple[float, float]: ...

def draw_resamples(seed: int, draws: Array, /) -> None: ...
def bootstrap_sigma(
    power: Array, weight: Array, resamples: int, seed: int, sigma: Array, threads: int, /
) -> None: ...
def combine(
    a: _Streams, c_a: complex, b: _Streams, c_b: complex, out: _Streams, threads: int, /
) -> None: ...

class LoadedBlock:
    """cpp/bindings/blocks.cpp names the attributes of a block and of its recipes."""

    def __init__(
        self, block: object, recipes: Sequence[object], amplitudes: Sequence[Array], threads: int, /
    ) -> None: ...
    def add_to(self, groups: Sequence[object], threads: int, /) -> list[dict[str, int]]: ...
    def auto_counts(self) -> list[tuple[int, int]]: ...
    def load_streams(
        self,
        recipe: int,
        first_baseline: int,
        first_slot: int,
        rephased: bool,
        out: _Streams,
        threads: int,
        /,
    ) -> None: ...

def summarise_noise(
    sums: Array,
    samples: float,
    channel_width: float,
    unit: float,
    out: dict[str, Array],
    counts: Array,
    /,
) -> None: ...
def interpolate_periodic(table: Array, positions: Array, out: Array, /) -> None: ...
def power_by_fringe_rate(spectra: Array, bins: Array, out: Array, /) -> None: ...
def segment_bytes(
    group: GroupEstimator,
    splits: int,
    baselines: int,
    slots: int,
    modes: int,
    sky_modes: int,
    only_ratio: bool,
    /,
) -> int: ...
def general_covariance(
    matrices: dict[str, Array | None], band: _Band, real: Array, imag: Array, threads: int, /
) -> None: ...

class SumOfLaplacians:
    def __init__(self, widths: Array, /) -> None: ...
    def evaluate(
        self, quantity: str, exponentiate: bool, points: Array, out: Array, threads: int, /
    ) -> None: ...

def evaluate_law(
    law: Array, power: float, quantity: str, points: Array, out: Array, threads: int, /
) -> None: ...
def p_values_and_limits(
    distributions: Array,
    skies: Array,
    power: Array,
    sigma_noise: Array,
    coupling: Array,
    noise_scatter: Array,
    confidence: float,
    p_value: Array,
    upper_limit: Array,
    threads: int,
    /,
) -> None: ...
def scan_powers(
    distribution: Array,
    sky: Array,
    measured: float,
    noise_scatter: float,
    powers: Array,
    out: Array,
    threads: int,
    /,
) -> None: ...
def add_distributions(totals: Array, others: Array, /) -> None: ...
def normal_scores(
    distributions: Array, noise_scatter: Array, averages: object, out: Array, threads: int, /
) -> None: ...
def add_auto_slopes(amplitudes: Array, sums: Array, threads: int, /) -> None: ...
def sum_bins(
    bandpowers: _Bandpowers,
    assignment: _Assignment,
    cosmic_variance: Array | None,
    sums: Array,
    between: Array | None,
    /,
) -> None: ...
def add_bin_laws(
    law: Array,
    shape: Array,
    bins: Array,
    weight: float,
    variances: Array,
    laws: Array,
    threads: int,
    /,
) -> None: ...

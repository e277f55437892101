"""One group in one band and product: adding streams to its sums, and finishing them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from delayspec import _core
from delayspec._averages import binning
from delayspec._distributions import laws
from delayspec._input.catalog import place_among
from delayspec._pipeline import leakage
from delayspec._pipeline.parts import Part, fragment_key
from delayspec._pipeline.plan import Cluster, Plan, cell_edges
from delayspec._spectra import bootstrap, groups, pairs
from delayspec._spectra.bandpowers import all_entries, entries_within
from delayspec._spectra.estimated_noise import NoiseDoubt
from delayspec._spectra.pairing import list_pairs
from delayspec._spectra.streams import Band, Scratch, Streams
from delayspec._types import Arrays, Floats, Integers

#: Bandpowers of single pairs that are held at once.
_PAIR_BATCH = 250_000
_NOISE_SUMS = 4


def ring_key(band: int, product: int, ring: int) -> str:
    return f"ring {band} {product} {ring}"


def shells_key(band: int, product: int) -> str:
    return f"shells {band} {product}"


@dataclass(frozen=True)
class GroupJob:
    plan: Plan
    group: int
    band_index: int
    product: int
    recipe: groups.GroupRecipe

    @property
    def band(self) -> Band:
        return self.plan.selection.bands[self.band_index].bands[self.product]

    def _key(self, level: str) -> str:
        return f"{level} {self.group} {self.band_index} {self.product}"

    def _place(self, level: str, *index: int | slice) -> str:
        return fragment_key(self.band_index, level, (self.product, *index))

    def _span(self, firsts: list[int]) -> slice:
        return slice(firsts[self.group], firsts[self.group + 1])

    def empty_sums(self) -> Part:
        selection = self.plan.selection
        slots = selection.timelines[self.group].slots
        baselines = len(selection.groups[self.group].baselines)
        sums = {
            self._key("groups"): groups.empty_sums(self.recipe, self.band, slots),
            self._key("noise"): {"sums": np.zeros((_NOISE_SUMS, baselines, self.band.size))},
        }
        if selection.options.keep != "groups":
            sums[self._key("pairs")] = pairs.empty_time_sums(
                self.plan.pairs_in(self.group),
                bootstrap.cell_count(slots),
                self.band,
                p_diff=selection.pair_p_diff != "none",
                covariance=selection.options.covariance,
            )
        return sums

    def noise_sums(self, sums: Part) -> Floats:
        return sums[self._key("noise")]["sums"]

    def add(
        self,
        sums: Part,
        streams: Streams,
        slots: slice,
        cells: Integers,
        scratch: Scratch,
        threads: int,
    ) -> Iterator[Part]:
        """Add the streams of these slots, and yield fragments of the samples if they are kept."""
        group_sums = sums[self._key("groups")]
        groups.add_streams(group_sums, streams, self.band, self.recipe, cells, scratch, threads)
        if self.plan.options.keep == "groups":
            return
        for rows, samples in self._samples(sums[self._key("pairs")], streams, scratch, threads):
            pairs.add_times(sums[self._key("pairs")], rows, samples, cells, threads)
            if self.plan.options.keep == "samples":
                yield self._sample_fragments(rows, slots, samples)

    def _samples(
        self, sums: Arrays, streams: Streams, scratch: Scratch, threads: int
    ) -> Iterator[tuple[slice, Arrays]]:
        selection, band = self.plan.selection, self.band
        splits, baselines, times, _ = streams.shape
        listed, kind = list_pairs(selection.pairing, splits, baselines), selection.pair_p_diff
        spectra, _ = pairs.transform(streams, band, threads, covariance="matrices" in sums)
        if "matrices" in sums:
            _core.pair_covariance(spectra, band, listed, pairs.Matrices(*sums["matrices"]), threads)
        if kind != "none":
            differenced = pairs.difference_streams(streams, kind, scratch, threads)
            differences, _ = pairs.transform(differenced, band, threads)
        step = max(1, _PAIR_BATCH // (times * band.size))
        for first in range(0, len(listed), step):
            rows = slice(first, min(first + step, len(listed)))
            samples = pairs.cross(spectra, band, listed[rows], selection.options.debias, threads)
            if kind != "none":
                crossed = pairs.difference_pairs(listed[rows], kind, splits)
                samples["p_diff"] = pairs.difference_power(
                    differences, band, crossed, samples["sigma_qe_n"], threads
                )
            yield rows, samples

    def _sample_fragments(self, rows: slice, slots: slice, samples: Arrays) -> Part:
        offset = self.plan.first_pair[self.group]
        dates = self.plan.selection.timelines[self.group].julian_date(slots)[0]
        places = place_among(self.plan.sample_dates, dates)
        # Other groups may have times in between.
        runs = np.split(np.arange(len(places)), np.flatnonzero(np.diff(places) != 1) + 1)
        return {
            self._place(
                "samples",
                slice(offset + rows.start, offset + rows.stop),
                slice(places[run[0]], places[run[-1]] + 1),
            ): {name: values[:, run[0] : run[-1] + 1] for name, values in samples.items()}
            for run in runs
        }

    def finish(self, sums: Part, threads: int) -> Part:
        """From the sums over all times: fragments, and this group's share of sums over groups."""
        plan, options = self.plan, self.plan.options
        group_sums = groups.with_noise_doubt(sums[self._key("groups")], self._noise_doubt(sums))
        group = groups.finish(group_sums, self.recipe, threads)
        part = {
            self._place("groups", self.group): group,
            self._place("law", self.group): dict(
                zip(laws.ROWS, groups.law_of(group_sums), strict=True)
            ),
            self._place("noise", self._span(plan.first_baseline)): self._temperatures(sums),
        }
        if options.keep != "groups":
            resamples = None if options.bootstrap == "none" else options.resamples
            part[self._place("pairs", self._span(plan.first_pair))] = pairs.time_averages(
                sums[self._key("pairs")], options.debias, resamples, options.seed, threads
            )
        samples = self.noise_sums(sums)[[1, 3]].max(axis=0)
        part |= leakage.group_sums(plan, self.band_index, self.product, self.group, group, samples)
        return part | self._binned(group_sums, threads)

    def _noise_doubt(self, sums: Part) -> NoiseDoubt:
        options, slots = self.plan.options, self.plan.selection.timelines[self.group].slots
        auto_samples, differences = self.noise_sums(sums)[[1, 3]]
        estimated = np.ones(len(differences))
        if options.noise != "differences":
            samples = np.maximum(2 * differences.sum(axis=1), 1)
            estimated = np.maximum(1 - auto_samples.sum(axis=1) / samples, 0)
        # An estimate takes the other events of its cell: slots, or with one split pairs of them.
        cells, events = len(cell_edges(slots)) - 1, differences.max(axis=1).mean()
        events /= cells * max(options.splits // 2, 1)
        return NoiseDoubt.of(
            differences,
            estimated,
            self.band.taper,
            share_of_each_estimate=max(events - 1, 1) / max(events * cells, 1),
            same_baseline=self.recipe.pairing == "same-baseline" or len(differences) == 1,
            noise_weights=self.recipe.noise_weights,
        )

    def _binned(self, sums: Arrays, threads: int) -> Part:
        bins, place = self.plan.binnings[self.band_index], (self.band_index, self.product)
        found = groups.bandpowers(sums, self.recipe)
        folded = binning.bin_sums(found, bins.folded.assignment, self.recipe.matrices)
        part = {self._place("folded", self.group): binning.finish(folded)}
        if bins.rings and bins.shells:
            part[ring_key(*place, int(bins.rings.ring[self.group]))] = folded
            shells = bins.shells.assignment(self.group)
            part[shells_key(*place)] = binning.bin_sums_with_laws(
                sums, found, shells, self.recipe.matrices, threads
            )
        return part

    def _temperatures(self, sums: Part) -> Arrays:
        """T_sys² = variance × Δν × exposure, by either route."""
        predicted, auto_samples, measured, differences = self.noise_sums(sums)
        band = self.plan.selection.bands[self.band_index]
        unit = 1e-3 if band.geometry else 1.0
        with np.errstate(invalid="ignore", divide="ignore"):
            from_autos, from_differences = predicted / auto_samples, measured / differences
            both = (auto_samples > 0) & (differences > 0)
            ratio = np.sum(measured / from_autos, 1, where=both) / differences.sum(1, where=both)
        return {
            "t_sys_autos": unit * np.sqrt(from_autos * band.channel_width),
            "t_sys_differences": unit * np.sqrt(from_differences * band.channel_width),
            "noise_ratio": ratio,
        }


def jobs_of(plan: Plan, cluster: Cluster) -> list[GroupJob]:
    """By band, then product, then group."""
    selection, options = plan.selection, plan.options
    recipes = {
        index: groups.GroupRecipe(
            selection.pairing,
            noise_weights=options.weights == "noise",
            radiometer=True,
            p_diff=selection.group_p_diff,
            bootstrap=options.bootstrap,
            resamples=options.resamples,
            seed=options.seed,
            matrices=options.covariance,
            confidence=options.confidence,
        ).for_baselines(len(selection.groups[index].baselines))
        for index in cluster.groups
    }
    jobs = []
    for band, bins in enumerate(plan.binnings):
        everything = all_entries(len(bins.folded.assignment.bins)) if options.covariance else None
        for_band = {
            index: replace(
                recipe,
                entries=entries_within(bins.bins_of(index)) if everything is None else everything,
            )
            for index, recipe in recipes.items()
        }
        for product in range(len(selection.products)):
            jobs += [GroupJob(plan, i, band, product, recipe) for i, recipe in for_band.items()]
    return jobs

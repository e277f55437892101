"""Which autocorrelations give each antenna its noise."""

from collections.abc import Sequence
from dataclasses import dataclass

from delayspec._base.errors import InputError, listing
from delayspec._base.notes import Notes
from delayspec._base.settings.options import Options
from delayspec._input import polarisation
from delayspec._input.catalog import Catalog
from delayspec._input.polarisation import Pol
from delayspec._instrument.baseline_groups import Group, antennas_used_by


@dataclass(frozen=True)
class Autos:
    #: There is one for each catalog of the timelines.
    catalogs: tuple[Catalog, ...]
    #: This gives the antenna whose auto each antenna uses. Antennas without any are left out.
    auto_antenna_of: dict[int, int]
    #: These name the pols whose noise the autos can predict.
    pols: frozenset[str]


def choose_autos(
    options: Options,
    catalogs: tuple[Catalog, ...],
    groups: Sequence[Group],
    pols: Sequence[Pol],
    notes: Notes,
) -> Autos:
    with_autos = {a for catalog in catalogs for a, b in catalog.baselines if a == b}
    if options.autos and not with_autos:
        raise InputError(f"There are no autocorrelations in {listing(options.autos)}.")
    baselines = [(antenna, antenna) for antenna in with_autos]
    sources = (source for catalog in set(catalogs) for source in catalog.sources_of(baselines))
    stored = {code for source in sources for code in source.header.pols}
    served = {
        pol.name
        for pol in pols
        if all(set(polarisation.feed_autos(code)) <= stored for _, code in pol.terms)
    }
    if unserved := [pol.name for pol in pols if pol.name not in served]:
        if options.noise == "autos":
            raise InputError(
                f"There are no autocorrelations for {listing(unserved)}. Give them with --autos, "
                "or use --noise differences."
            )
        notes.add("no_autos", options.noise is None, listing(unserved))
    if not served:
        return Autos(catalogs, {}, frozenset())

    used = set(antennas_used_by(groups).tolist())
    auto_antenna_of = {antenna: antenna for antenna in used & with_autos}
    if len(with_autos) == 1:
        auto_antenna_of = dict.fromkeys(used, *with_autos)
        notes.add("shared_auto", detail="{0}_{0}".format(*with_autos))
    if options.noise != "differences":
        missing = sorted(used - auto_antenna_of.keys())
        notes.add("missing_autos", len(missing), listing(missing))
        notes.add("stokes_autos", any(p.terms[0][1] > 0 and p.name in served for p in pols))
    return Autos(catalogs, auto_antenna_of, frozenset(served))

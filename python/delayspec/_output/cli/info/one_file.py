"""The page that describes one file of visibilities."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from delayspec._base.errors import listing
from delayspec._base.settings.options import Options
from delayspec._input import polarisation
from delayspec._input.catalog import Catalog
from delayspec._input.source import Header, Source
from delayspec._instrument.baseline_groups import redundant_groups
from delayspec._output.cli.console import plain_console, print_facts
from delayspec._output.cli.info.occupancy import Occupancy
from delayspec._selection.channels import span_text
from delayspec._selection.timeline import cadence


def describe_file(path: Path, sources: Sequence[Source]) -> None:
    catalog = Catalog(sources)
    header = catalog.sources[0].header
    pols = dict.fromkeys(code for source in catalog.sources for code in source.header.pols)
    crosses = [(a, b) for a, b in catalog.baselines if a != b]
    groups = redundant_groups(crosses, header.antennas, Options.redundancy_tolerance)
    hours = catalog.lst * 12 / np.pi
    facts = {
        "telescope": header.telescope,
        "baselines": f"{len(crosses)} in {len(groups)} redundant groups, "
        f"and {len(catalog.baselines) - len(crosses)} autos",
        "groups": listing([f"{len(g.baselines)} × {g.length:.1f} m" for g in groups], 6),
        "times": f"{len(hours)} of {np.median(header.integration_time):.4g} s, "
        f"every {cadence(catalog.julian_date):.4g} s, from JD {catalog.julian_date[0]:.5f}",
        "LST": f"{hours[0]:.4f} to {hours[-1]:.4f} h",
        "channels": channels_text(header),
        "polarisations": ", ".join(polarisation.NAMES[code] for code in pols)
        + (f" (x points {header.x_orientation})" if header.x_orientation else ""),
        "units": header.units,
        "phasing": "phased" if header.phased_w.any() else "unprojected",
    }
    if header.mwa_feeds_assumed:
        facts["feeds"] = "the MWA's X is east-west, though the file's feed angles do not say so"
    if contents := header.ms_contents:
        facts["columns"] = ", ".join([f"{contents.column} (shown)", *contents.other_columns])
    for source in catalog.sources:
        suffix = ""
        if len(catalog.sources) > 1:
            suffix = f", {polarisation.NAMES[source.header.pols[0]]}"
        facts |= {name + suffix: text for name, text in _flag_facts(Occupancy.of(source)).items()}
    plain_console().print(str(path), soft_wrap=True)
    print_facts(facts)


def channels_text(header: Header) -> str:
    width = np.median(header.channel_width) / 1e3
    return (
        f"{len(header.freqs)} of {width:.5g} kHz, {span_text(header.freqs)}{_spacing_text(header)}"
    )


def _spacing_text(header: Header) -> str:
    step = float(np.median(np.diff(np.sort(header.freqs)))) if len(header.freqs) > 1 else 0
    if not step or abs(step / np.median(header.channel_width) - 1) < 1e-3:
        return ""
    return (
        f"; they lie {step / 1e3:.5g} kHz apart, which is not their width. Noise follows the width."
    )


def _flag_facts(occupancy: Occupancy) -> dict[str, str]:
    def ranges(runs: list[tuple[int, int]]) -> str:
        return listing([f"{a}" if b == a + 1 else f"{a}:{b}" for a, b in runs], 10)

    sample = f", in a sample of {occupancy.share_read:.2%}" if occupancy.share_read < 1 else ""
    depths = occupancy.nsamples
    facts = {
        "nsamples": "{:.4g} to {:.4g}".format(*depths) if depths else "all are flagged",
        "flags": f"{occupancy.wholly_flagged:.1%} of spectra wholly, and "
        f"{occupancy.flagged.mean():.1%} of the rest{sample}",
    }
    if occupancy.flagged.any():
        facts["by channel"] = f"|{occupancy.bars()}|"
        for name, runs in (
            ("over half", occupancy.runs(0.5001, 1)),
            ("less", occupancy.runs(1e-12, 0.5001)),
        ):
            if runs:
                facts[f"  {name}"] = ranges(runs)
    clean = sorted(
        (run for run in occupancy.runs(0, 0) if run[1] - run[0] >= 8), key=lambda r: r[0] - r[1]
    )
    lines = [f"--channels {a}:{b}  ({span_text(occupancy.freqs[a:b])})" for a, b in clean[:4]]
    if not clean:
        lines.append("none of 8 channels or more")
    if occupancy.flagged.any():
        lines.append("--inpaint fills flagged channels")
    return facts | {"clean bands": "\n".join(lines)}

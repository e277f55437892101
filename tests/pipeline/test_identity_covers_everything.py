"""Any change of an option or an input changes the identity that `--resume` checks."""

import os
import shutil

import h5py
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM

from corrections import flags_for, gains_for
from delayspec import InputError, estimate, simulate
from delayspec._base.settings.options import FIELDS, INPUTS, Options, flag
from delayspec._input.offline import quiet_and_offline
from delayspec._run import execution, identity
from delayspec._run.scheduling.fingerprint import differences
from results import BEAM

#: These options leave the result as it is. Each has a value that is not its default.
WITHOUT_EFFECT = {"threads": 3, "memory": "2GB", "overwrite": True, "resume": True, "out": "b.nc"}
#: Each option that is not an input has a value here that is not its default.
CHANGES = {
    "interleave": 4,
    "stack_nights": True,
    "exclude_nights": 2458101,
    "band": "150.2:151.5",
    "channels": "1:20",
    "pol": "xx",
    "baselines": "0_1,2_3",
    "exclude_antennas": 0,
    "baseline_length": "0:20",
    "lst": "0:23.99",
    "data_column": "CORRECTED_DATA",
    "vis_units": "mK",
    "skip_unreadable": True,
    "redundancy_tolerance": 0.9,
    "beam_delays": [1] * 16,
    "cosmology": "Planck15",
    "pairs": "all",
    "taper": "hann",
    "weights": "uniform",
    "rephase": False,
    "inpaint": True,
    "inpainted_nights": True,
    "delay_filter": True,
    "foreground_delay": 400,
    "fit_margin": 0.1,
    "max_flagged": 0.4,
    "fringe_rate": "sky",
    "time_average": 40,
    "notch": 0.01,
    "max_signal_loss": 0.9,
    "delay_bin": 2,
    "k_bins": "0:2:0.5",
    "wedge_buffer": 300,
    "exclude_delays": "1000:1400",
    "covariance": True,
    "windows": "delay",
    "cosmic_variance": True,
    "confidence": 0.9,
    "noise": "differences",
    "p_diff": "none",
    "debias": "laplacian",
    "bootstrap": "none",
    "resamples": 7,
    "seed": 1,
    "keep": "pairs",
}
#: These options are refused without others.
NEEDS = {
    "foreground_delay": {"inpaint": True},
    "fit_margin": {"inpaint": True},
    "max_signal_loss": {"notch": 0.01},
}
#: These need a measurement set, an MWA beam or more nights, so the plan is made without them.
NOT_PLANNED = ("data_column", "beam_delays", "stack_nights", "exclude_nights")


def identity_of(**given):
    given = {"beam": BEAM, "out": "a.nc"} | given
    planned = {name: value for name, value in given.items() if name not in NOT_PLANNED}
    plan = execution._plan(Options.from_values(planned))
    plan.options = Options.from_values(given)
    return identity.of_work(plan)


def test_every_option_is_classified():
    assert sorted([*CHANGES, *WITHOUT_EFFECT, *INPUTS]) == sorted(FIELDS)


@pytest.fixture(scope="module")
def plain(small_file):
    return identity_of(files=small_file)


@pytest.mark.parametrize("name", CHANGES)
def test_a_changed_option_is_named(small_file, plain, name):
    others = {"files": small_file} | NEEDS.get(name, {})
    before = identity_of(**others) if name in NEEDS else plain
    assert flag(name) in differences(before, identity_of(**others, **{name: CHANGES[name]}))


def test_resources_and_destination_do_not_count(small_file, plain):
    assert identity_of(files=small_file, **WITHOUT_EFFECT) == plain


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("taper", lambda x: np.linspace(1, x, 24)),
        ("weighting", lambda x: np.diag(np.linspace(1, x, 24))),
        ("model_covariance", lambda x: np.diag(np.linspace(1, x, 24))),
        ("cosmology", lambda x: FlatLambdaCDM(H0=35 * x, Om0=0.3)),
        ("beam", lambda x: f"gaussian:{5 * x}"),
    ],
)
def test_arrays_and_objects_count_by_their_values(small_file, name, make):
    first, same, other = (identity_of(files=small_file, **{name: make(x)}) for x in (2, 2, 2.001))
    assert first == same
    assert any(name in key for key in differences(first, other))


@pytest.fixture(scope="module")
def _input_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    with quiet_and_offline():
        first, second = (
            simulate.redundant_array(side=2, times=4, channels=12, seed=seed) for seed in (0, 1)
        )
        first.vis_units = second.vis_units = "uncalib"
        first.pol_convention = second.pol_convention = None
        gains_for(first).write_calh5(str(folder / "calibration.calh5"))
        flags_for(first, 0.02).write(str(folder / "flags.h5"))
        for name, uvdata, part in [
            ("files", first, "cross"),
            ("cross", second, "cross"),
            ("autos", first, "auto"),
        ]:
            uvdata = uvdata.select(ant_str=part, inplace=False)
            uvdata.write_uvh5(folder / f"{name}.uvh5", run_check=False)
    for name in ("weighting", "model_covariance"):
        np.save(folder / f"{name}.npy", np.eye(12))
    (folder / "beam.csv").write_text("freq_mhz,omega_p,omega_pp\n100,0.08,0.04\n200,0.03,0.015\n")
    return folder


@pytest.fixture
def inputs(_input_files, tmp_path):
    """A file for each option that takes one, by the option's name."""
    folder = shutil.copytree(_input_files, tmp_path / "inputs")
    return {path.stem: path for path in folder.iterdir()}


def touch(path):
    status = path.stat()
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns + 10**9))


def test_each_input_file_counts(inputs):
    assert sorted(inputs) == sorted(INPUTS)
    before = identity_of(**inputs)
    for name, path in inputs.items():
        touch(path)
        after = identity_of(**inputs)
        assert differences(before, after) == [f"{name} {path.resolve()}"]
        before = after


def move_behind_a_link(path, name, how):
    """Leave the item `name` in another file, and return the path of that file."""
    source = shutil.copy(path, path.with_name(f"behind-{path.name}"))
    with h5py.File(path, "r+", libver="latest") as file:
        file.move(name, "unused")
        if how == "external":
            file[name] = h5py.ExternalLink(source.name, name)
        else:
            layout = h5py.VirtualLayout(file["unused"].shape, file["unused"].dtype)
            layout[:] = h5py.VirtualSource(source.name, name, file["unused"].shape)
            file.create_virtual_dataset(name, layout)
    return source


@pytest.mark.parametrize(
    ("option", "name", "links"),
    [
        ("files", "Data/visdata", ["external"]),
        ("files", "Data", ["external"]),
        ("cross", "Data/nsamples", ["virtual"]),
        ("autos", "Data/visdata", ["virtual", "external"]),
        ("files", "Data/flags", ["external", "virtual"]),
        ("calibration", "Data/gains", ["external"]),
        ("flags", "Data/flag_array", ["external"]),
    ],
)
def test_a_file_behind_a_link_counts(inputs, option, name, links):
    source = inputs[option]
    for how in links:
        source = move_behind_a_link(source, name, how)
    before = identity_of(**inputs)
    assert identity_of(**inputs) == before
    touch(source)
    assert differences(before, identity_of(**inputs)) == [f"{option} {inputs[option].resolve()}"]


def test_resume_notices_matrices_that_changed_bands(small_file, tmp_path):
    files = [tmp_path / "a.npy", tmp_path / "b.npy"]
    np.save(files[0], np.eye(12))
    np.save(files[1], np.diag(np.linspace(0.1, 1, 12) ** 2))
    options = {"channels": ["0:12", "12:24"], "out": tmp_path / "result.nc"}
    estimate(small_file, weighting=files, **options).close()
    with pytest.raises(InputError, match="other inputs or options"):
        estimate(small_file, weighting=files[::-1], resume=True, **options)

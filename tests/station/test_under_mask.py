"""A satellite between the horizon and the mask interferes, and is not measured."""

from dataclasses import replace

import numpy as np
import pytest

import orbits
from simcore.jobs import run_in_process
from simcore.signals.measure import measure
from simcore.signals.noise import ReceiverConfig
from simcore.signals.shapes import peak_raw_error_m


@pytest.fixture
def low_interferer(paper, build_scene):
    """The paper's pair with the lower satellite 10 dB stronger: victim, interferer, and a mask between the two."""
    low, high = build_scene(paper, pair=[3, 13]).paths("north200", [0.0, 600.0]).elevation_deg
    victim, interferer = (13, 3) if low.max() < high.min() else (3, 13)
    paper["signals"]["cn0_dbhz"] = {victim: 41.3, interferer: 51.3}
    return victim, interferer, float(low.mean() + high.mean()) / 2


def run(paper, mask_deg):
    study = {"event": {"from_s": 440, "to_s": 460, "monitors": ["screening", "screening_all_codes"]}}
    site = paper["site"] | {"mask_deg": mask_deg}
    return run_in_process(paper | {"site": site, "warmup_s": 0, "studies": study})["event"].isel(receiver=0)


def test_the_mask_takes_a_satellite_out_of_the_result_and_leaves_its_interference(paper, low_interferer):
    victim, interferer, mask_deg = low_interferer
    open_sky, masked = run(paper, 0.0), run(paper, mask_deg)
    assert interferer in open_sky.prn
    assert interferer not in masked.prn
    assert (masked.elevation_deg.max("time_s") > mask_deg).all()
    assert masked.code_error_m.sel(prn=victim).any()
    np.testing.assert_array_equal(masked.code_error_m.sel(prn=victim), open_sky.code_error_m.sel(prn=victim))


def test_only_the_screening_of_all_codes_sees_an_interferer_under_the_mask(paper, low_interferer):
    victim, _, mask_deg = low_interferer
    paper["monitors"] = {"screening": {"table": {9.9: 1.0}}}
    assert run(paper, 0.0).alert.sel(prn=victim).all()
    alert = run(paper, mask_deg).alert.sel(prn=victim)
    assert not alert.sel(monitor="screening").any()
    assert alert.sel(monitor="screening_all_codes").all()


def test_an_all_in_view_scene_holds_what_the_orbits_put_above_the_horizon(paper, build_scene):
    scene = build_scene(paper | {"site": paper["site"] | {"mask_deg": 30}})
    view = orbits.observe(scene.constellation, scene.receivers["north200"], np.arange(-300.0, 601))
    highest_deg = dict(zip(view.prns, view.elevation_deg.max(axis=1), strict=True))
    assert scene.prns == tuple(prn for prn in view.prns if highest_deg[prn] > 0)
    assert scene.tracked == tuple(prn for prn in view.prns if highest_deg[prn] > 30) != scene.prns


def test_an_interferer_under_the_mask_gives_the_error_of_eq_6_and_has_no_measurement(
    paper, build_scene, low_interferer
):
    victim, interferer, mask_deg = low_interferer
    paper["signals"]["nav_data"] = "constant"
    scene = replace(build_scene(paper, pair=[3, 13], code_offset_chips="worst"), mask_deg=mask_deg)
    code_m = measure(
        scene, "north200", ReceiverConfig(0.1, 0.4, 0.02, None, None, follows_prompt=False), 19_000, 500
    ).code_m
    assert np.abs(code_m[scene.tracked.index(victim)]).max() == pytest.approx(peak_raw_error_m(0.1, 10), rel=0.05)
    assert np.isnan(code_m[scene.tracked.index(interferer)]).all()

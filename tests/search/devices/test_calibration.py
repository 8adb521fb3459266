import numpy as np
import pytest
from sureloop.synth.search.devices.calibration import calibrated
from sureloop.synth.search.devices.ladder import Ladder
from sureloop.synth.search.devices.structures import Parts
from sureloop.synth.search.devices.tuning import rejudged
from sureloop.synth.verify.corners import is_pinched, probed_corners
from sureloop.synth.verify.induction import Induction
from sureloop.synth.verify.prover import verify_law

from tests.search.devices.plants import oven


@pytest.fixture(scope="module")
def tuned():
    ladder = Ladder(oven(), np.random.default_rng(0))
    return ladder, ladder.tuned(Parts(integral=True))


def test_a_failed_proof_tells_of_its_corners(tuned):
    law, corners = tuned[1].structure.law(tuned[1].values), []
    verdict = verify_law(oven("<= 0.16", "<= 0.03"), law, falsify=False, probed=corners.extend)
    assert verdict.status == "unknown"
    assert min(corner.least.margin for corner in corners) < 0
    assert all(set(corner.sides.values()) <= {-1, 1} for corner in corners)


def test_the_surrogate_comes_to_agree_with_the_prover(tuned, monkeypatch):
    (ladder, law), inductions = tuned, []
    monkeypatch.setattr(Induction, "polish", lambda self: inductions.append(self))
    assert verify_law(ladder.problem, law.structure.law(law.values), falsify=False).status == "verified"
    corners = probed_corners(inductions[0]._checker.encloser, inductions[0].probes)
    assert {corner.starts for corner in corners} == {True, False}
    settled = [corner for corner in corners if "0.16" in corner.least.predicate and not corner.starts]
    surrogate = calibrated(ladder.surrogate, law, settled)
    changed = (surrogate.offsets != 0) & ~surrogate.scenarios.starts[:, None]
    assert changed.any() and not surrogate.offsets[surrogate.scenarios.starts].any()
    estimate = rejudged(surrogate, law).pieces[changed].max()
    assert estimate == pytest.approx(1 - min(corner.least.margin for corner in settled) / 0.16, abs=1e-6)
    assert ladder.surrogate.offsets is None


def test_a_corner_is_pinched_beside_the_others():
    assert is_pinched([0.2, 0.25, 0.004]) and is_pinched([-0.1, -0.1])
    assert not is_pinched([0.004, 0.005, 0.004]) and not is_pinched([])

"""The scout, on a model of a proof whose losses are known."""

from types import SimpleNamespace

from sureloop.synth.prove.certificate import Piece
from sureloop.synth.reach.flowpipe import Accuracy
from sureloop.synth.verify.scouting import Scout

PLAIN = Accuracy(2, 1, 64)
PATH = {axis: [0, 1, 0, 1, 0, 1] for axis in range(3)}


def holding(piece):
    """Axis 0 does not matter, and mixed terms make axis 2 matter far less."""
    accuracy, cut = piece.accuracy, [axis for axis, _ in piece.cuts]
    loss = 3 / 2 ** cut.count(1) + (1 if accuracy.mixed & 4 else 15) / 2 ** cut.count(2)
    work = accuracy.substeps * (1 + accuracy.mixed.bit_count())
    return SimpleNamespace(work=work) if loss <= 1 and accuracy.generators >= 64 else None


def test_it_finds_the_axes_that_matter_and_the_accuracy_that_pays():
    grain = Scout(holding, PATH, [2, 4]).grain(PLAIN)
    assert (grain.accuracy.mixed, grain.accuracy.substeps, grain.accuracy.generators) == (4, 1, 64)
    assert grain.depths[0] == 0 and grain.pieces == 16 and grain.total == 32
    assert grain.next_axis(Piece(((1, 0),) * 3, PLAIN))[0] == 2


def test_it_finds_nothing_where_no_piece_holds():
    assert Scout(lambda piece: None, PATH, []).grain(PLAIN) is None


def test_a_grain_is_coarser_only_where_wider_pieces_now_hold():
    def within(room):
        def holding(piece):
            cut = [axis for axis, _ in piece.cuts]
            return SimpleNamespace(work=1) if sum(2.0 ** -cut.count(axis) for axis in PATH) <= room else None

        return Scout(holding, PATH, [])

    grain = within(0.4).grain(PLAIN)
    assert grain.pieces == 512
    assert within(0.8).coarser(grain).pieces == 64
    assert within(0.4).coarser(grain) is None and within(0.2).coarser(grain) is None

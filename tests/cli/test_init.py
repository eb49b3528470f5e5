from pathlib import Path

import pytest

import opactrl as oc
from opactrl.cli import init, main
from opactrl.design import starters
from opactrl.squeezer.assessment import assess


def test_command_offers_every_starter():
    shipped = {path.stem for path in Path(starters.__file__).parent.glob("*.toml")}
    assert set(init.SCHEMES) == shipped


@pytest.mark.parametrize("scheme", starters.SCHEMES)
def test_starter_locks_with_room_to_spare_and_raises_no_doubt(tmp_path, scheme):
    assert main(["init", str(tmp_path / "mine.toml"), "--scheme", scheme]) == 0
    squeezer = oc.load(tmp_path / "mine.toml")
    found = assess(squeezer)
    assert min(margins.phase_margin_deg for margins in found.loops.values()) > 45
    assert found.budget.squeezing_db < -6
    assert [*found.notes, *found.budget.notes, *squeezer.design_file.doubts] == []
    squeezer._check_names(squeezer.design_file.content["sweep"]["vary"])

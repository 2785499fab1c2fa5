import pytest
from pydantic import Field

from driftline.cli.export import refused_keys
from driftline.config.stream import StreamConfig
from driftline.models.export.kinds import EXPORTABLE
from driftline.models.export.library import export_library
from driftline.models.kinds.arx import Arx
from driftline.models.kinds.dc_motor import DcMotor
from driftline.models.kinds.equations import Equations
from driftline.models.kinds.oscillator import Oscillator
from driftline.models.kinds.pmsm import Pmsm
from driftline.models.kinds.regression import Regression
from driftline.models.kinds.spring_mass_damper import SpringMassDamper
from driftline.models.kinds.spring_scale import SpringScale
from driftline.models.kinds.state_space import StateSpaceSettings
from driftline.models.kinds.thermometer import Thermometer

NOT_EXPORTED = {
    Regression: {"bounds", "regimes"},
    Arx: {"bounds", "regimes"},
    DcMotor: {"bounds", "regimes"},
    Pmsm: {"bounds", "regimes"},
    StateSpaceSettings: {"lag", "forecast"},
    Equations: set(),
    SpringMassDamper: set(),
    Oscillator: set(),
    SpringScale: {"on_change"},
    Thermometer: set(),
}


class ArxWithNewKeys(Arx):
    leak: float = 0.5
    offsets: list[float] = Field(default_factory=list)


@pytest.mark.parametrize("keys", [{"leak": 0.9}, {"leak": 0}, {"offsets": [1]}])
def test_a_key_that_export_does_not_list_is_refused(keys):
    with pytest.raises(ValueError, match=f"^{min(keys)} cannot be exported"):
        export_library("plant", ArxWithNewKeys(**keys))


def test_an_unlisted_key_at_its_default_changes_nothing():
    with_defaults = ArxWithNewKeys(leak=0.5, offsets=[])
    assert export_library("plant", with_defaults) == export_library("plant", Arx())


@pytest.mark.parametrize("settings", NOT_EXPORTED)
def test_each_key_of_a_kind_is_either_listed_or_known_to_be_refused(settings):
    listed = EXPORTABLE[settings.model_fields["kind"].default].keys
    assert listed == settings.model_fields.keys() - {"kind"} - NOT_EXPORTED[settings]


def test_a_stream_key_that_export_does_not_list_is_refused():
    class StreamWithNewKey(StreamConfig):
        decimation: int = 1

    keys = {"topic": "plant/+", "model": {"kind": "arx"}, "stale_after": 5, "fuse": False}
    assert refused_keys(StreamWithNewKey(**keys, decimation=1)) == []
    assert refused_keys(StreamWithNewKey(**keys, decimation=0)) == ["decimation"]

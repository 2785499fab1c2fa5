"""How Home Assistant should show an estimate: its unit, its scale and its device class."""

from typing import NamedTuple

from driftline.models.registry import is_built_in

# Home Assistant refuses a class with a unit that it does not list for it. Its `energy` and `volume`
# are for meters, and refuse the state class `measurement`. "g" may be an acceleration.
_UNITS = {
    "current": ("A", "mA"),
    "distance": ("mm", "cm", "m", "km"),
    "duration": ("ms", "s", "min", "h", "d"),
    "energy_storage": ("Wh", "kWh", "MWh"),
    "frequency": ("Hz", "kHz", "MHz"),
    "power": ("W", "kW"),
    "pressure": ("Pa", "hPa", "kPa", "mbar", "bar", "psi"),
    "speed": ("m/s", "km/h"),
    "voltage": ("V", "mV"),
    "volume_storage": ("mL", "L", "m³", "gal"),
    "weight": ("kg", "lb"),
}
_CLASSES = {unit: name for name, units in _UNITS.items() for unit in units}
_TEMPERATURES = ("temperature", "final_temperature")
_DAY = 86_400


class Display(NamedTuple):
    unit: str | None
    device_class: str | None = None
    factor: int = 1  # from the estimate's own unit


def display_of(kind: str, name: str, unit: str | None) -> Display:
    own = (kind, name) if is_built_in(kind) else None  # A plugin may have either kind's name.
    if own == ("battery", "state_of_charge"):
        return Display("%", "battery", 100)
    if own == ("level", "rate"):
        return Display(f"{(unit or '').removesuffix('/s')}/d", None, _DAY)
    if unit in ("°C", "°F", "K"):
        # Home Assistant converts a temperature with the scales' offset, which spoils a difference.
        absolute = name in _TEMPERATURES or own == ("process", "offset")
        return Display(unit, "temperature" if absolute else None)
    return Display(unit, _CLASSES.get(unit or ""))

"""One colour for each solver and each method, the same in every figure."""

import colorsys
import zlib

# The first are Okabe and Ito's, which stay apart for colour-blind readers.
_COLOURS = {
    "active-set": "#0072B2",
    "admm": "#56B4E9",
    "daqp": "#D55E00",
    "osqp": "#009E73",
    "quadprog": "#E69F00",
    "cvxpy": "#CC79A7",
    "auto": "#000000",
    "interior-point": "#00A5A8",
    "piqp": "#8A2BE2",
    "clarabel": "#7A4A12",
    "highs": "#C2005A",
    "scs": "#8FB400",
    "qpsolvers": "#332288",
    "qpsolvers:piqp": "#666666",
    "cvxpy:scs": "#1F5F1F",
    "baseline": "#B0B0B0",
    "none": "#777777",
    "pp-kl": "#D55E00",
    "mmc-pp-s": "#0072B2",
    "mmec-pp-s": "#009E73",
    "sqrt": "#8A2BE2",
    "clipping": "#CC79A7",
    "full grid": "#000000",
}


def colour_of(name: str) -> str:
    """The colour of a solver or a method. Any other name gets a fixed one of its own.

    >>> qc.colour_of("osqp")
    '#009E73'
    """
    if name.startswith("baseline ["):  # a program's own solver, whichever that is
        name = "baseline"
    if name in _COLOURS:
        return _COLOURS[name]
    code = zlib.crc32(name.encode())
    hue = code % 360 / 360
    lightness = 0.3 + 0.1 * (code // 360 % 3)
    saturation = 0.6
    channels = colorsys.hls_to_rgb(hue, lightness, saturation)
    return "#" + "".join(f"{round(255 * channel):02X}" for channel in channels)


def plain(text: str) -> str:
    """Escape a user's text for a matplotlib label, where a dollar sign would start a formula."""
    return text.replace("$", r"\$")

"""Trajectory files for the tests, written from a Kepler orbit that is known in closed form."""

import datetime
import json
from pathlib import Path

import numpy as np
import skyfield_data
from bare_setting import bare_setting
from jplephem.spk import SPK

from midcourse.ground.inputs.section import Context, read_section
from midcourse.ground.models.ephemeris import Ephemeris
from midcourse.ground.models.model import Span
from midcourse.ground.references.file import FromFile

DE421 = Path(skyfield_data.__file__).parent / "data" / "de421.bsp"
EARTH_GM = 398600.436233
START = datetime.datetime(2026, 4, 3, 6)
NAMES = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT", "X_DDOT", "Y_DDOT", "Z_DDOT")
KM_AND_SECONDS = {"type": "ephemeris", "centre": "earth", "length_unit": "1 km", "time_unit": "1 s"}


def circle(seconds, radius=20_000.0):
    """Position, velocity and acceleration on an inclined circular orbit of the Earth, in km and s."""
    rate = np.sqrt(EARTH_GM / radius**3)
    angle = rate * np.asarray(seconds, dtype=float)[..., None]
    first, second = np.array([0.6, 0.8, 0.0]), np.array([-0.48, 0.36, 0.8])
    out, along = np.cos(angle) * first + np.sin(angle) * second, np.cos(angle) * second - np.sin(angle) * first
    return np.concatenate([radius * out, radius * rate * along, -radius * rate**2 * out], axis=-1)


def de421(pair, seconds):
    """A body's states about its parent, in km and s, straight from jplephem."""
    with SPK.open(DE421) as kernel:
        position, velocity = kernel[pair].compute_and_differentiate(2461133.75, np.asarray(seconds) / 86400)
    return np.vstack([position, velocity / 86400]).T


def open_independently(path):
    """An OEM as the `oem` package reads it. Its astropy is kept from fetching leap seconds."""
    from astropy.utils import iers
    from oem import OrbitEphemerisMessage

    iers.conf.auto_download = False
    iers.conf.auto_max_age = None
    return OrbitEphemerisMessage.open(path)


def stamp(seconds, form="%Y-%m-%dT%H:%M:%S.%f"):
    return (START + datetime.timedelta(seconds=float(seconds))).strftime(form)


def metadata(seconds, **changes):
    usual = {"OBJECT_NAME": "PROBE", "OBJECT_ID": "2026-001A", "CENTER_NAME": "EARTH", "REF_FRAME": "EME2000"}
    return usual | {"TIME_SYSTEM": "TDB", "START_TIME": stamp(seconds[0]), "STOP_TIME": stamp(seconds[-1])} | changes


def text_segment(seconds, states=None, **changes):
    states = circle(seconds)[:, :6] if states is None else states
    lines = ["META_START", *(f"{key} = {value}" for key, value in metadata(seconds, **changes).items()), "META_STOP"]
    lines += [" ".join([stamp(time), *map(repr, row)]) for time, row in zip(seconds, states.tolist(), strict=True)]
    return "\n".join(lines) + "\n"


def text_oem(*segments, version="2.0"):
    return f"CCSDS_OEM_VERS = {version}\nCREATION_DATE = 2026-01-01T00:00:00\nORIGINATOR = TEST\n" + "".join(segments)


def xml_oem(seconds, states=None, after="", **changes):
    def tags(pairs):
        return "".join(f"<{key}>{value}</{key}>" for key, value in pairs)

    states = circle(seconds)[:, :6] if states is None else states
    rows = "".join(
        f"<stateVector>{tags([('EPOCH', stamp(time)), *zip(NAMES, row, strict=False)])}</stateVector>\n"
        for time, row in zip(seconds, states.tolist(), strict=True)
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<oem id="CCSDS_OEM_VERS" version="2.0">\n'
        "<header><CREATION_DATE>2026-01-01T00:00:00</CREATION_DATE><ORIGINATOR>TEST</ORIGINATOR></header>\n"
        f"<body><segment><metadata>{tags(metadata(seconds, **changes).items())}</metadata>\n"
        f"<data><COMMENT>a test</COMMENT>\n{rows}{after}</data></segment></body></oem>\n"
    )


def horizons(seconds, states=None, form="labelled", units="KM-S", frame="ICRF", centre="Earth (399)", scale="TDB"):
    """A table with the light time, range and range rate too, as Horizons gives by default."""
    states = circle(seconds)[:, :6] if states is None else states
    length, time = {"KM-S": (1, 1), "KM-D": (1, 86400), "AU-D": (149597870.7, 86400)}[units]
    names, rule = ("X", "Y", "Z", "VX", "VY", "VZ", "LT", "RG", "RR"), "*" * 79
    lines = [rule, "Target body name: Probe (spacecraft) (-99)   {source: test}"]
    lines += [f"Center body name: {centre}    {{source: DE441}}", "Center-site name: BODY CENTER", rule]
    lines += [f"Output units    : {units}", "Output type     : GEOMETRIC cartesian states"]
    lines += [f"Reference frame : {frame}", rule]
    if form == "csv":
        lines += [f"   JD{scale:3},   Calendar Date ({scale:3}),  delta-T, " + "".join(f"  {n}," for n in names)]
    else:
        lines += [f"JD{scale:3}", "   X     Y     Z", "   VX    VY    VZ", "   LT    RG    RR"]
    lines += [rule, "$$SOE"]
    for second, state in zip(seconds, states / np.repeat([length, length / time], 3), strict=True):
        day, date = f"{2461133.75 + second / 86400:.9f}", "A.D. " + stamp(second, "%Y-%b-%d %H:%M:%S.%f")[:-2]
        words = [f"{value: .15E}" for value in (*state, 1.0, 2.0, 3.0)]
        if form == "csv":
            lines += [", ".join([day, date, "69.185", *words]) + ","]
            continue
        words = words if form == "plain" else [f"{name:2}={word}" for name, word in zip(names, words, strict=True)]
        lines += [f"{day} = {date} {scale} ", *(" " + " ".join(words[at : at + 3]) for at in (0, 3, 6))]
    text = "\n".join([*lines, "$$EOE", rule, "Reference frame: see the notes", ""])
    return json.dumps({"signature": {"version": "1.2"}, "result": text}) if form == "json" else text


def ephemeris_model(span=None, **keys):
    """A model in km and s, unless the keys say otherwise."""
    raw = KM_AND_SECONDS | keys
    layout = Ephemeris.read_layout(raw, Context(None))
    return read_section(Ephemeris, raw, "model", Context(layout)).build(layout, span or Span(86400.0), "model")


def from_file(folder, text, model=None, **keys):
    """The reference that coasts from a file with that text or those bytes, in km and s."""
    (folder / "probe.dat").write_bytes(text if isinstance(text, bytes) else text.encode())
    context = Context(Ephemeris.read_layout(KM_AND_SECONDS, Context(None)), None, folder)
    raw = {"type": "file", "path": "probe.dat", "duration": "1 h"} | keys
    section = read_section(FromFile, raw, "reference", context)
    return section.build(bare_setting(ephemeris_model(section.span(), **(model or {}))))


def opm(state, more="", **changes):
    keys = metadata([0], **changes) | {"EPOCH": stamp(0)}
    lines = [f"{key} = {value}" for key, value in keys.items() if key not in ("START_TIME", "STOP_TIME")]
    lines += [
        f"{name} = {value!r} [{'km/s' if '_' in name else 'km'}]"
        for name, value in zip(NAMES, state.tolist(), strict=False)
    ]
    return "\n".join(["CCSDS_OPM_VERS = 2.0", *lines, more])


def manoeuvre(seconds, delta_v, frame="RTN", duration=0):
    keys = {"EPOCH_IGNITION": stamp(seconds), "DURATION": duration, "DELTA_MASS": -1, "REF_FRAME": frame}
    keys |= {f"DV_{axis}": value for axis, value in enumerate(delta_v, start=1)}
    return "".join(f"MAN_{key} = {value}\n" for key, value in keys.items())


def rows_of(times, states, separator=" "):
    return "".join(
        separator.join([str(time), *map(repr, row)]) + "\n" for time, row in zip(times, states.tolist(), strict=True)
    )


def ocm(seconds, states, keys=""):
    head = f"CCSDS_OCM_VERS = 3.0\nMETA_START\nTIME_SYSTEM = TDB\nEPOCH_TZERO = {stamp(0)}\nMETA_STOP\n"
    return f"{head}TRAJ_START\n{keys}{rows_of(seconds, states)}TRAJ_STOP\n"


def stk(seconds, states, keys="CoordinateSystem J2000\n"):
    head = (
        f"stk.v.12.0\nBEGIN Ephemeris\nNumberOfEphemerisPoints {len(seconds)}\nScenarioEpoch 3 Apr 2026 06:00:00.000\n"
    )
    return f"{head}{keys}EphemerisTimePosVel\n{rows_of(seconds, 1000 * states)}END Ephemeris\n"


def as_xml(text, root):
    """A text message's keywords as elements."""
    body = ""
    for line in text.splitlines()[1:]:
        key, equals, value = (part.strip() for part in line.partition("="))
        value, _, unit = value.rstrip("]").partition(" [")
        if equals:
            body += f"<{key}{f' units={unit!r}' * bool(unit)}>{value}</{key}>\n"
        elif key.endswith(("_START", "_STOP")):
            body += f"<{'/' * key.endswith('STOP')}{key.partition('_')[0].lower()}>\n"
        elif key:
            body += f"<trajLine>{key}</trajLine>\n"
    return f'<?xml version="1.0"?>\n<{root} version="3.0">{body}</{root}>'


def spk(path, segments, frame="J2000"):
    """Each segment is a type, a target, a centre, seconds and states."""
    import spiceypy

    zero, handle = (START - datetime.datetime(2000, 1, 1, 12)).total_seconds(), spiceypy.spkopn(str(path), "test", 0)
    for kind, target, centre, seconds, states in segments:
        times, states = zero + np.asarray(seconds), np.ascontiguousarray(states)
        span = frame, times[0], times[-1], "test", 7, len(times)
        if kind == 18:  # its Hermite packets have each of the position and the velocity with its own rate
            gravity = -EARTH_GM * states[:, :3] / np.linalg.norm(states[:, :3], axis=1, keepdims=True) ** 3
            packets = np.hstack([states, states[:, 3:], gravity])
            spiceypy.spkw18(handle, 0, target, centre, *span[:-1], packets, times)
            continue
        {9: spiceypy.spkw09, 13: spiceypy.spkw13}[kind](handle, target, centre, *span, states, times)
    spiceypy.spkcls(handle)
    return path.read_bytes()

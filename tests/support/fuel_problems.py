"""Published problems of least fuel, and the means to vary them."""

from optimal_scenarios import custom

SUN = {"type": "two_body", "gm": "132712440018 km^3/s^2", "length_unit": "1 au"}


def merged(tables, **sections):
    return tables | {name: tables.get(name, {}) | keys for name, keys in sections.items()}


def limited(tables, value, at, **limits):
    """With one more constraint, on an output of its own."""
    name = f"limit{len(tables.get('constraints', {}))}"
    return merged(tables, output={name: {"value": value, "at": at}}, constraints={name: limits})


def cart(**keys):
    """A double integrator, which by default moves by one from rest to rest."""
    return custom("x v", "u", ["v", "u"], **({"state": [-1, 0], "target": [0, 0], "duration": 3} | keys))


def descent():
    """Acikmese and Ploen's landing on Mars. The target is the very tip of the glide slope's cone."""
    keys = {"minimise": "fuel", "state": [1500, 0, 2000, -75, 0, 100], "target": [0] * 6, "duration": 81}
    tables = custom("x y z vx vy vz", "ax ay az", ["vx", "vy", "vz", "ax - 3.7114", "ay", "az"], **keys)
    engine = {"mass": 1905, "least_thrust": 4971.8, "thrust": 13258.2, "exhaust_speed": 1966.0}
    return limited(tables | {"engine": engine}, "x - 0.0699268 * sqrt(y^2 + z^2)", "least", above=0)


def _rendezvous(engine, state, target, **keys):
    ends = [[f"{value} {'km' if at < 3 else 'km/s'}" for at, value in enumerate(end)] for end in (state, target)]
    reference = {"type": "optimal", "minimise": "fuel", "state": ends[0], "target": ends[1], **keys}
    return {"model": SUN, "engine": engine, "reference": reference}


GODDARD = custom(
    "r v",
    "u",
    ["v", "u - 310 * v^2 * exp(-500 * (r - 1)) / mass - 1 / r^2"],
    maximise="top",
    state=[1, 0],
    target=["free", "free"],
    duration={"free": [0.05, 1]},
) | {"engine": {"mass": 1, "thrust": 3.5, "exhaust_speed": 0.5, "dry_mass": 0.6}, "output": {"top": {"value": "r"}}}
EARTH_MARS = _rendezvous(
    {"mass": "1000 kg", "thrust": "0.5 N", "isp": "2000 s"},
    [-140699693, -51614428, 980, 9.774596, -28.07828, 4.337725e-4],
    [-172682023, 176959469, 7948912, -16.427384, -14.860506, 9.21486e-2],
    duration="348.795 day",
)
DIONYSUS = _rendezvous(
    {"mass": "4000 kg", "thrust": "0.32 N", "isp": "3000 s"},
    [-3637871.081, 147099798.784, -2261.441, -30.265097, -0.8486854, 0.505e-4],
    [-302452014.884, 316097179.632, 82872290.0755, -4.533473, -13.110309, 0.656163],
    duration="3534 day",
    revolutions=5,
)

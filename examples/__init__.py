"""The scenario files that ship with the package."""

from pathlib import Path

FIRST = "station-keeping"
_LISTS = {  # each starts with the one to read first
    "Station-keeping": """station-keeping nrho nrho-year gateway-year webb-decade halo-by-name catalogue-halo nrho-long
        asteroid-month asteroid-low-thrust""",
    "Targeting and planned burns": "mars-approach mars-cruise free-return earth-return lunar-flyby geo-transfer",
    "Navigation and faults": "nrho-faults nrho-ranging nrho-gates nrho-best-times asteroid-bounds",
    "Rendezvous": "hops station-approach rendezvous",
    "Low-thrust transfers": """mars-missed-thrust earth-mars planar-transfer slow-transfer halo-rendezvous halo-crossing
        orbit-raising l4-targeting""",
    "Entry and landing": "guided-landing aerocapture reentry lunar-landing closed-loop-landing",
    "Attitude": "slew detumble",
    "Nonlinearity, and paths of least uncertainty": """nrho-nonlinearity l3-nonlinearity kepler-nonlinearity
        bennu-keeping bennu-phasing bennu-transfer""",
    "Small models to learn on": "cart sampled-thrust scalar scalar-free-time",
}
JOBS = {job: names.split() for job, names in _LISTS.items()}


def example_paths() -> dict[str, Path]:
    """Each example's file, by name."""
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"), key=lambda path: path.stem)}

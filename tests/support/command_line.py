import os
import subprocess
import sys

COMMAND = [sys.executable, "-m", "midcourse"]


def midcourse_command(*words, cwd=None, status=0, **environment):
    """Run the command line as a user would, and check its exit status."""
    variables = {name: value for name, value in os.environ.items() if name != "MIDCOURSE_DEBUG"} | environment
    done = subprocess.run([*COMMAND, *map(str, words)], capture_output=True, text=True, cwd=cwd, env=variables)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done

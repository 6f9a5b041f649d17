"""HTML reports of a campaign, a trial and a sweep. Each is one file that works offline."""

from midcourse.report.campaign import write_report
from midcourse.report.replay import write_replay_report
from midcourse.report.sweep import write_sweep_report

__all__ = ["write_replay_report", "write_report", "write_sweep_report"]

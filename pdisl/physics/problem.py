"""The physical problem that either model solves."""

from dataclasses import dataclass

from pdisl.physics.loads import AppliedStress
from pdisl.physics.profiles import Profile
from pdisl.physics.scales import Scales


@dataclass(frozen=True)
class Problem:
    scales: Scales
    load: AppliedStress
    positive_start: Profile
    negative_start: Profile

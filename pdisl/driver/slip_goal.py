"""Steps that end on a chosen slip."""

import math

from pdisl.stepping.stepper import Stepper

# The share of a target slip by which a run may miss it.
_TOLERANCE = 1e-6


def step_up_to_slip(stepper: Stepper, target: float, goal: float) -> bool:
    """Take a step towards the time `target`, but not past |slip| = `goal`. True once that is met.

    Only an event, which adds its slip at once, may carry the run beyond the goal.
    """
    model = stepper.model
    go_back, start_slip = stepper.bookmark(), model.slip()
    if abs(start_slip) >= goal * (1 - _TOLERANCE):
        return True
    while True:
        stepper.step_towards(target)
        slip = model.slip()
        glided = slip - model.jump()
        if not abs(glided) > goal * (1 + _TOLERANCE):
            return max(abs(slip), abs(glided)) >= goal * (1 - _TOLERANCE)
        # Too far: take the step again, to where the secant crosses the goal. That is given as a
        # length, since late in a run no double may lie between the step's two ends.
        share = (math.copysign(goal, glided) - start_slip) / (glided - start_slip)
        end = stepper.clock
        go_back()
        stepper.clock.step_size = share * (end.elapsed + stepper.clock.until(end.epoch))

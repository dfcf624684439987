"""A new rule for the step size t, measured against the built-in one."""

import lagdual as ld


class ThreeStrikes:
    """Triple t after a step that keeps its promise, and halve it after three null steps."""

    strikes = 0

    def __call__(self, outcome: ld.StepOutcome) -> float:
        self.strikes = 0 if outcome.descent else self.strikes + 1
        if outcome.actual > 0.6 * outcome.predicted:
            return 3 * outcome.t
        return outcome.t / 2 if self.strikes >= 3 else outcome.t


mine = ld.ProximalBundle(step_rule=ThreeStrikes)
print(ld.compare({"built-in": "proximal", "three strikes": mine}))

case = ld.problems.get("Maxquad")
result = ld.minimize(case.fun, case.x0, method=mine)
print(f"\nStatus {result.status}: {case.name} falls to {result.fun:.7f} in {result.nfev} calls")

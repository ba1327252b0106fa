"""The extended Kaczmarz method, as a step of one's own. On a system with no solution its limit is least squares."""

import ctrecon


class Extended(ctrecon.rules.Norm):
    def __init__(self):
        self.r = None  # the part of b that no x explains

    def after_step(self, state):
        if self.r is None:
            self.r, self.columns = state.b.copy(), state.A.T.toarray()
        column = self.columns[state.rng.integers(len(self.columns))]
        self.r -= column * (column @ self.r) / (column @ column)
        row = state.row(state.last)  # the step went to a.x = b; this takes it on to a.x = b - r
        return state.dual - row * self.r[state.last] / (row @ row)


if __name__ == "__main__":
    noisy = {"noise": 0.1, "slack": 0}
    for run in ctrecon.compare(
        "gaussian:rows=200,columns=20", rules=["norm", Extended], trials=1, steps=3_000, **noisy
    ).runs:
        print(f"{run['label']:9} residual {run['residual']:.3f}")

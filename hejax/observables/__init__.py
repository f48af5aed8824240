"""What is measured. Each observable is a differentiable function of a `Result` at its last time.

Pass one as `observe=` to record it at every time, or apply it to `result[i]`.
"""

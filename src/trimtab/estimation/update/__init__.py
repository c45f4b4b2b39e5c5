"""The Kalman measurement update, in each of its forms.

For a prior (x, P) and readings y = H x + v, where v has the covariance R:

    z = y − H x        S = H P Hᵀ + R        K = P Hᵀ S⁻¹
    x ← x + K z        P ← P − K S Kᵀ

The forms are equal in exact arithmetic. They differ in what they store and in how they round.

| Module | Stores | Used by | Why |
|---|---|---|---|
| `conventional` | P | `kalman_filter`, `diagnose`, `fit` | Fast, and detects lost precision |
| `unrolled` | P | `kalman_filter`, on long runs | The conventional form again, faster |
| `joint` | the covariance of (y, x) | the controller | The same, compiled once for all sizes |
| `joseph` | P | the monitor, the EKF | Stays positive with no second pass to fall back on |
| `ud` | P = U D Uᵀ | the fallback from `conventional` | Exact on singular problems |
| `potter` | P = A Aᵀ | the IMM, the robust filter | Mixes with no subtraction |

The last four take one reading at a time: see `sequential`. `onboard.program` writes the Joseph form
as instructions for the simulated flight computer, where its rounding is what is being studied.
"""

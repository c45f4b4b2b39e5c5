"""A cart that is pushed and tilted by two actuators, flown by a plain loop of our own."""

import numpy as np

import trimtab

STEP, SAMPLES, ONSET = 0.1, 1200, 60.0
F = np.array([[1, STEP, 0], [-0.1, 0.95, 0.05], [0, 0, 0.9]])
B = np.array([[0, 0], [STEP, 0], [0, STEP]])
H = np.array([[1.0, 0, 0], [0, 1, 0], [0, 0, 1]])
MODEL = trimtab.Model.from_matrices(
    transition=F,
    control=B,
    observation=H,
    process_noise=np.eye(3) * 0.01**2,
    measurement_noise=np.eye(3) * 0.05**2,
    initial_mean=np.zeros(3),
    initial_covariance=np.eye(3) * 0.01,
    step=STEP,
    sensors=["place", "speed", "tilt"],
    inputs=["motor", "flap"],
)
TIME = np.arange(SAMPLES) * STEP
# Each gives what is delivered of a command, from the value at the onset, and the finding due.
FAILURES = {
    "weakened": (lambda u, held: 0.5 * u, "scale", lambda held: 0.5),
    "biased": (lambda u, held: u + 0.6, "bias", lambda held: -0.6),
    "stuck": (lambda u, held: 0 * u + held, "stuck", lambda held: held),
    "hard over": (lambda u, held: 0 * u + 4, "stuck", lambda held: 4),
    "dead": (lambda u, held: 0 * u, "stuck", lambda held: 0),
}


def fly(seed, column=0, failure=None, end=np.inf):
    """The readings, the commands, and the size that a finding should give."""
    random = np.random.default_rng(seed)
    phases = random.uniform(0, 7, (2, 2))
    commands = 0.5 + np.sin(TIME[:, None] * [0.9, 1.3] + phases[0])
    commands += 0.5 * np.sin(TIME[:, None] * [2.3, 0.4] + phases[1])
    delivered, size = commands.copy(), None
    if failure:
        rows = (TIME >= ONSET) & (end > TIME)
        deliver, _, sized = FAILURES[failure]
        held = commands[rows, column][0]
        delivered[rows, column], size = deliver(commands[rows, column], held), sized(held)
    x, readings = random.normal(0, 0.1, 3), []
    for u in delivered:
        readings.append(H @ x + random.normal(0, 0.05, 3))
        x = F @ x + B @ u + random.normal(0, 0.01, 3)
    return np.array(readings), commands, size

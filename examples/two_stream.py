"""Simulate the two-stream instability at a low rank, with and without a correction."""

import qpcorrect as qc

SETTINGS = {"nx": 64, "nv": 128, "max_rank": 30, "dt": 0.1, "t_end": 35}
LINEAR_THEORY = 0.2258  # the growth rate of the field

print(f"{'correction':12}{'growth':>8}{'least f':>10}{'mass error':>12}{'energy error':>14}")
for correction in "none", "pp-kl", "mmc-pp-s", "sqrt":
    run = qc.simulate("two-stream", correction=correction, **SETTINGS)
    growth = qc.fit_rate(run, 20, 30).rate
    least_f = run.history.min_f.min()
    mass_error = run.history.mass_error.max()
    energy_error = run.history.energy_error.max()
    print(f"{correction:12}{growth:8.3f}{least_f:10.0e}{mass_error:12.0e}{energy_error:14.0e}")

    assert abs(growth - LINEAR_THEORY) < 0.01
    assert (least_f < 0) == (correction == "none")

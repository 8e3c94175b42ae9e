"""Power and type I error against the external bias, with 30 controls in the trial.

The effect is constant and every method moves with it, so rejecting the true effect here is
the same event as rejecting zero in a trial without one: a single run gives both rates. All methods
get the same trials, the same external controls and a linear outcome model.
"""

from _grid import Cell, Grid

from ecb_lib.designs import Linear

STUDY = Grid(
    [
        Cell(
            {"n_controls": 30, "shift": shift},
            Linear(
                n_treated=100,
                n_controls=30,
                n_external=300,
                delta=0,
                shift=shift,
                effect=0.5,
            ),
            ("ANCOVA", "Prognostic, bound 0.25", "FB", "AIB"),
            n_replicates=300,
            n_resamples=200,
        )
        for shift in (-0.5, -0.25, 0, 0.25, 0.5)
    ]
)

# Anchors that readers may have linked to: under the page that had them, then the page that has
# their content. "old -> new" renames an anchor as well.
book/01-trials-and-external-controls:
  book/01-trials-and-external-controls:
    - pooling -> borrow-everyone
    - double-robustness -> ex-trials-sabotage
    - equation-eq-trials-product -> ex-trials-sabotage
    - hausman-lemma -> ex-trials-hausman
    - why-not-test-for-the-bias-first -> sec-trials-test
    - what-regulators-ask -> sec-trials-test
    - ex-trials-regression -> exercises
    - between-all-and-nothing -> borrow-selectively
book/05-how-many-to-borrow:
  book/05-how-many-to-borrow:
    - selection-with-and-without-a-clear-winner -> theorem-3
  book/reference/computation:
    - three-details-that-the-code-must-settle -> sec-computation-path
    - sec-many-centred
    - centring-the-variance
    - the-candidates
    - ties
    - fig-many-centred
    - equation-eq-many-excess
book/07-simulations:
  book/07-simulations:
    - the-two-designs -> the-designs-and-the-paper-s-measures
    - the-paper-s-recipe -> the-designs-and-the-paper-s-measures
    - the-tables-in-full -> sec-sim-tables
    - which-method-does-best -> sec-sim-tables
    - step-1-the-published-gain -> sec-sim-why
    - step-2-the-real-gain -> sec-sim-plugin
    - step-3-the-plug-in-se-is-too-small -> sec-sim-plugin
    - step-4-the-published-data-set-is-a-lucky-one -> sec-sim-luck
    - step-5-remove-one-cause-at-a-time -> sec-sim-luck
    - are-the-methods-safe -> sec-sim-safety
    - the-paper-s-figures -> fig-sim-paths
    - the-curves-of-estimated-mse -> fig-sim-paths
    - calibration-and-growing-bias -> fig-sim-figure-4
  book/reference/evidence:
    - do-the-numbers-reproduce -> sec-sim-paired
    - sec-sim-paired
    - fig-sim-paired
    - ex-sim-paired
    - sec-sim-labels
    - can-the-test-fail
    - sec-sim-readings
    - other-readings-of-the-baselines
    - sec-sim-draws
    - would-another-reading-give-the-published-gain
    - other-coefficients
    - fig-sim-draws
    - sec-sim-gain-readings
    - the-real-gain-under-every-reading
    - fig-sim-readings
    - sec-sim-lasso
    - aib-against-the-lasso
    - sec-sim-best
    - inside-the-methods
    - fig-sim-supplement
    - sec-sim-patterns
    - how-often-does-one-data-set-show-the-pattern
book/09-neural-models:
  book/09-neural-models:
    - breaking-it-no-penalty -> ex-net-damping
    - many-networks-at-once-and-gpus -> on-a-gpu
  book/reference/computation:
    - three-solvers -> sec-computation-solvers
    - direct-in-the-smaller-space
    - conjugate-gradients
    - a-stochastic-solver
    - fig-net-solvers
    - equation-eq-net-woodbury
    - ex-net-diverge
book/10-ledger:
  book/10-ledger:
    - summary -> the-findings
    - safety-and-gain -> sec-ledger-gain
    - comparisons -> sec-ledger-gain
    - theory -> sec-ledger-theory
    - tables -> sec-ledger-numbers
    - figures -> sec-ledger-bias
    - sec-ledger-examples -> sec-ledger-bias
    - the-examples-and-the-real-data -> sec-ledger-bias
    - the-rules -> sec-ledger-rules
book/17-planning:
  book/17-planning:
    - check-it-by-simulation -> simulate-the-trial
    - across-the-bias -> when-the-bound-is-false
    - fig-plan-size -> the-size-and-the-allocation
    - from-your-own-patients -> sec-plan-pilot

# Belzer and van Graas (2023) from the orbits upward: their event, its worst, what protects, and FDCC's thresholds.
name: paper
description: >
  The event of Belzer and van Graas (2023), first as published and then at its worst. The latitude is fitted to their
  crossover time. They saw 0.65 m, at one receiver and one carrier phase, with a narrower correlator.
seed: 1

constellation:
  source: do229                  # the 24 satellites of RTCA DO-229; or the path of an orbit file
start: {week: 703, tow_s: 20990.895}
duration_s: 600
warmup_s: 300                    # simulated before `start`, so that the filters have settled

# The paper rounds its site to 25 S, 2 E. This latitude is FITTED, to put the crossover at the paper's time.
site: {lat_deg: -25.1017, lon_deg: 2.0, height_m: 0, mask_deg: 5}
receivers:
  north200: {east_m: 0, north_m: 200}
  north400: {east_m: 0, north_m: 400}

signals:
  cn0_dbhz: {3: 41.3, 13: 51.3}  # the paper's code noise of 5.658 and 1.774 m at 0.4 chip
  nav_data: lnav                 # lnav | identical | random | constant
tracking: {spacing_chips: 0.1, integration_s: 0.02, loop_bandwidth_hz: 0.5}
monitors:
  rate_hz: 2
  fdcc: {spacing_chips: 0.4, epoch_s: 2, p_fd: 1e-7, p_md: 1e-9}

studies:
  event:                         # as published
    pair: [3, 13]
    code_offset_chips: worst     # as the paper does, by moving a satellite's clock
    carrier_phase_deg: worst
    snapshot_s: 6                # the paper's FDCC epoch 4
    monitors: [fdcc, fdcc_policy, ccd, dsigma, b_value, b_value_unsmoothed]
  at_its_worst:                  # the same, with the navigation messages timed to do most harm
    kind: event
    pair: [3, 13]
    code_offset_chips: worst
    carrier_phase_deg: worst
    frame_offset_s: worst
    monitors: [fdcc, fdcc_policy, ccd, dsigma, b_value, predicted_all_codes]
  integrity:
    pair: [3, 13]
    monitors: [fdcc, fdcc_policy, ccd, dsigma, b_value, predicted_all_codes]
    trials: 0                    # the verdicts come from a bound, and from a search for the worst case
    aimed_cases: 1
  threshold: {trials: 1e5, method: importance}       # weighted trials, which reach 1e-7 and 1e-9
  crossovers: {}
  blind_spot: {pair: [3, 13], baseline_m: 200, step_deg: 1}

# Do the thresholds hold? False and missed detection at 1e-7 and 1e-9, and what breaks them.
name: thresholds
seed: 1

# A `threshold` study needs no orbits and no site.
monitors:
  fdcc: {epoch_s: 2, p_fd: 1e-7, p_md: 1e-9}
signals:
  multipath: true                # reaches the monitors of code and carrier; illustrative
requirement: {approach_s: 150}

studies:
  threshold:                     # the paper's detector
    method: importance           # `direct` counts events, and needs billions of trials at these rates
    precision: 0.02              # stop at this relative standard error,
    trials: 1e6                  # or at this many trials

  # Any option takes a list, which becomes a dimension of the result.
  designs:
    kind: threshold
    method: importance
    trials: 5e4
    window: [rectangular, hann]
    padding: [1, 2]
    frequency_hz: 12.25          # between two bins: the worst place without padding

  misjudged_sigma:
    kind: threshold
    method: importance
    trials: 5e4
    sigma_ratio: [1.0, 1.1, 1.2] # true over assumed
    estimate_sigma: [false, true]

  tracking_loop:
    kind: threshold
    method: importance
    trials: 5e4
    loop_bandwidth_hz: 0.5       # colours the noise
    whiten: [false, true]

  data_bits:
    kind: threshold
    method: importance
    trials: 5e4
    nav_data: [constant, identical, lnav, random]

  code_and_carrier:
    kind: threshold
    method: importance
    trials: 1e4
    monitors: [ccd, dsigma, b_value, b_value_unsmoothed]
    cn0_dbhz: 36
    elevation_deg: 5

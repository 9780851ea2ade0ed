# What `every_kind.yaml` leaves out: every monitor and error source, all in view, a whole campaign, and the other lines.
name: pinned
seed: 7
constellation: {source: do229, ghosts: [8]}
start: {week: 703, tow_s: 21200}
duration_s: 900
warmup_s: 40
site: {lat_deg: -25.1017, lon_deg: 2.0, height_m: 30}
receivers:
  north: {north_m: 200}
  east: {east_m: 130, north_m: 170}
  south: {east_m: -40, north_m: -60, up_m: 2}
signals:
  cn0_dbhz: {3: 41.3, 13: 54.3}
  bandwidth_hz: 16e6
  ionosphere: true
  troposphere: true
  multipath: true
  receiver_clocks: true
monitors:
  smoothing_s: 10
  ccd: {tau_s: 15}
  dsigma: {long_tau_s: 20}
  sdm: {tau_s: 8}
  b_value: {sigma_m: B}
studies:
  crossovers: {worst: 3}
  all_in_view:
    kind: event
    from_s: 230
    to_s: 250
    monitors: [fdcc, fdcc_latched, fdcc_policy, fdcc_shared, sdm, screening, screening_all_codes, ccd, dsigma, b_value, b_value_unsmoothed, sdm+ccd]
  event: {pair: [3, 13], code_offset_chips: worst, carrier_phase_deg: worst, from_s: 200, to_s: 280}
  blind_spot: {step_deg: 45, baseline_m: [100, 400], fixed: [east]}
  siting: {}
  integrity: {trials: 8, rare_trials: 4, harmless_risk: 1, window_s: 15, cause_trials: 1, survey_s: 0, aimed_cases: 1}
  threshold: {trials: 2000, method: importance, monitors: [fdcc, ccd, dsigma, b_value, b_value_unsmoothed]}
  lnav_bits: {kind: threshold, trials: 500, nav_data: lnav}

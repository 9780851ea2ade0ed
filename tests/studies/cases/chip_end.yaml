# The code offset is near a chip's end, where the pull on the carrier adds an error that differing bits do not cancel.
name: chip_end
seed: 1
constellation: {source: do229}
start: {week: 703, tow_s: 22100}
duration_s: 400
site: {lat_deg: -25.12431, lon_deg: 2.0}
signals: {noise: false, cn0_dbhz: {3: 41.3, 13: 55.3}}
studies:
  crossovers: {max_line_khz: 0}
  event: {pair: [3, 13], code_offset_chips: 18.93, carrier_phase_deg: worst, frame_offset_s: 250, monitors: [ccd]}

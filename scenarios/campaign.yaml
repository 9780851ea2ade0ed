# Every event of three days at a four-receiver airport, with a ghost and flex power: a long run, best on several cores.
name: campaign
seed: 1

constellation:
  source: do229                  # or your own almanac or navigation files
  ghosts: [13]
start: {week: 703, tow_s: 0}
duration_s: 259200
warmup_s: 200

site: {lat_deg: 39.21, lon_deg: -82.23, height_m: 230, mask_deg: 5}
receivers:                       # an illustrative layout
  west: {east_m: -150, north_m: 0}
  north: {east_m: -20, north_m: 130}
  east: {east_m: 150, north_m: 20}
  south: {east_m: 10, north_m: -120}
signals:
  flex_power:
    - {prns: [1, 5, 7, 12, 17, 24], gain_db: 2.5, from_s: 86400, to_s: 172800}
  ionosphere: true
  troposphere: true
  multipath: true
  receiver_clocks: true
  bandwidth_hz: 20e6

studies:
  integrity:
    trials: 10000                # shared among the events by their risk; with 0, the verdict takes about a minute

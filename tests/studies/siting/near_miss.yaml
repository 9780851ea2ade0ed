# PRN 3 and 13 turn back 0.13 Hz short of the 0 kHz line at the site. 100 m north they cross it twice, very slowly.
name: near_miss
seed: 1
constellation: {source: do229}
start: {week: 703, tow_s: 22100}
duration_s: 400
site: {lat_deg: -25.1245, lon_deg: 2.0}
receivers:
  south: {north_m: 0}
  north1: {north_m: 100, east_m: -100}
  north2: {north_m: 100, east_m: 100}
signals:
  cn0_dbhz: {3: 41.3, 13: 51.3}
studies:
  crossovers: {}
  siting: {}

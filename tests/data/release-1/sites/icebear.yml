# The first link of radar.toml, as ICEBEAR would describe it.
center_freq: 40000000
rx_sample_rate: 4000
tx_sample_rate: 4000
rx_site_lat_long: [60, 10]
tx_site_lat_long: [59, 8]
rx_heading: 0
rx_ant_coords: [[0, 6, 17, -9], [0, 4, -12, -31], [0, 0, 0, 0]]
rx_feed_corr: [[1, 1, 1, 1], [0, 25, -40, 110]]
prn_code_file: waveform.bin
decimation_rate: 10
incoherent_averages: 10
number_ranges: 40
timestamp_corr: 2
clutter_gates: 3
snr_cutoff_db: 5

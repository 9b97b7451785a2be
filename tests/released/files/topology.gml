graph [
  label "Four cities"
  node [ id 0 label "London" Latitude 51.5074 Longitude -0.1278 ]
  node [ id 1 label "Paris" Latitude 48.8566 Longitude 2.3522 ]
  node [ id 2 label "Z&#252;rich" Latitude 47.3769 Longitude 8.5417 ]
  node [ id 3 label "Den Haag" Latitude 52.0705 Longitude 4.3007 ]
  edge [ source 0 target 1 LinkSpeedRaw 155000000.0 ]
  edge [ source 0 target 1 LinkSpeed "34" LinkSpeedUnits "M" ]
  edge [ source 1 target 2 LinkLabel "45 Mbit/s" ]
  edge [ source 2 target 3 delay "5ms" ]
  edge [ source 3 target 0 ]
]
